"""Further ways to ask for each action, for the classifier of prompts. The patterns are as in `phrases.py`."""

_SIDE = "(left|right)"
_HAND = f"(his|her|your|the) {_SIDE} (hand|arm)"
_FOOT = f"(his|her|your|the) {_SIDE} (foot|leg)"
_ON = "(forward|forwards|ahead|along|onward|off|across the room|down the street|towards the camera)"

PARAPHRASES = {
    "stand": (
        "(hold+|keep+|stay+|stand+) (perfectly |completely |stock |)(still|put|frozen|there|stationary|quiet)",
        "(freeze+|pause+|linger+|do+ nothing|hold+ position|hold+ the pose|wait+ patiently|stand+ by|stand+ guard)",
        "(don't|doesn't|does not|never) (move|budge|stir|go anywhere)",
        "(no movement|idle pose|idle loop|neutral stance|relaxed standing|standing around|rooted to the spot|at ease)",
    ),
    "stop": (
        "(stop+|quit+|cease+|finish+) (walking|running|the walk|moving|dead|short|suddenly|in their tracks)",
        "(pull+ up|draw+ to a halt|come+ to rest|come+ to a standstill|skid+ to a stop|brake+|slow+ down and stop+)",
        "(walk to stop|run to stop|break+ off the walk|end+ the walk|bring+ the walk to an end|"
        "decelerate+ to standing)",
    ),
    "walk forward": (
        f"(walk+|go+|head+|proceed+|advance+|pace+|tread+|continue+|come+|make+ their way) {_ON}",
        "(walk+|go+|head+) (to|up to|towards|into) the (table|window|kitchen|car|gate|counter)",
        "(climb+|go+ up|go+ down|walk+ up|walk+ down|descend+|head+ up) (the stairs|the steps|the hill|a ramp)",
        "(go+|move+|march+|advance+|go+ on)",
        "(walk cycle|normal walk|a plain walk|walking|take+ a few steps|approach+|"
        "walk+ normally|walk+ at an ordinary pace)",
        "(walk+ in a straight line|walk+ at a steady pace|casual walk|leave+ on foot|start+ to walk|step+ forward)",
    ),
    "walk slowly": (
        f"(plod+|trudge+|dawdle+|mosey+|wander+|drift+|meander+|inch+|lumber+|stroll+|saunter+|traipse+) {_ON}",
        "(walk+|go+|head+ forward) (very slowly|leisurely|lazily|wearily|sluggishly|"
        "at a snail's pace|taking their time)",
        "(slow|leisurely|lazy|gentle|sluggish|tired) (walk|steps forward|stroll|walking pace)",
    ),
    "walk quickly": (
        f"(hurry+|stride+|hasten+|bustle+|speed walk+|power walk+|march+ briskly|walk+ rapidly|walk+ swiftly) {_ON}",
        "(fast|brisk|quick|hurried|rapid|purposeful) (walk|walking pace|strides|steps)",
        "walk+ (faster|hastily|urgently|at a fast pace|fast without running|at a good clip|in a rush)",
    ),
    "jog": (
        f"(jog+|trot+|lope+|canter+) {_ON}",
        "(light|slow|gentle|relaxed|steady|warm-up|morning) (run|jog|trot)",
        "(jogging|jog cycle|go+ for a jog|run+ at a comfortable pace|run+ lightly|half run+|start+ jogging)",
    ),
    "run forward": (
        f"(run+|run+|rush+|flee+|scamper+|start+ running|go+ running) {_ON}",
        "run+ (straight|straight on|over the lawn|through the woods|down the corridor)",
        "run+ (to|after|from|towards) (the door|the car|someone|the dog|the exit)",
        "(run cycle|running|a normal run|go+ for a run|start+ to run|run+ away|chase+ someone|run+ at a steady pace)",
    ),
    "sprint": (
        f"(sprint+|bolt+|tear+|dash+|race+|charge+|hurtle+|dart+) {_ON}",
        "run+ (as hard as possible|for their life|at maximum speed|full tilt|all out|"
        "really fast|like mad|at full pelt)",
        "(sprinting|sprint cycle|all-out run|fastest run|mad dash|leg+ it|explode+ into a sprint|hundred metre dash)",
    ),
    "crouch walk": (
        f"(sneak+|creep+|skulk+|slink+|prowl+|tiptoe+|stalk+|steal+) {_ON}",
        "(walk+|advance+|move+ forward|go+ on) (in a crouch|while crouching|bent low|"
        "staying low|with bent knees|ducked down)",
        "(crouch walk|stealth walk|duck walk|sneaking|sneaky walk|crouched advance|sneak+ past the guard)",
    ),
    "walk backward": (
        "(walk+|go+|step+|edge+|shuffle+|pace+|tread+) (backward|backwards|rearward|in reverse|back without turning)",
        "(backpedal+|reverse+|back+ off|back+ out of the room|give+ ground|take+ a few steps back|recoil+ some steps)",
        "(backward walk|reverse walk|back+ slowly away|move+ back while facing forward|withdraw+ backwards)",
    ),
    "walk sideways": (
        "(sidestep+|side step+|strafe+|sidle+|shuffle+|scoot+|step+|slide+|crab walk+|"
        f"move+) (to the |over to the |){_SIDE}",
        f"(walk+|move+|step+|go+) (sideways|laterally|crabwise|aside)( {_SIDE}| to the {_SIDE}|)",
        f"{_SIDE} (strafe|sidestep|side steps|lateral walk)",
        f"move+ {_SIDE} (without turning|while facing forward)",
    ),
    "walk turning": (
        "(walk+|stroll+) (in an arc|in a curve|round a bend|around a corner|in a circle|"
        f"and bear+|and curve+) (to the |){_SIDE}",
        f"(turn+|veer+|curve+|arc+|bear+|steer+|drift+) {_SIDE} (while walking|as they walk|mid-walk|during the walk)",
        f"(walk+ forward, turning|walking turn|curved walk|walk+, bending) {_SIDE}",
        "walk+ (in a circle|in circles|clockwise)",
    ),
    "run turning": (
        "(run+|jog+) (in an arc|in a curve|round a bend|around a corner|in a circle|and bear+|"
        f"and bank+) (to the |){_SIDE}",
        f"(turn+|veer+|curve+|arc+|bank+|swerve+|cut+) {_SIDE} (while running|as they run|mid-run|at a run)",
        f"(run+ forward, turning|running turn|curved run|run+, bending) {_SIDE}",
        "run+ (in a circle|in circles|clockwise)",
    ),
    "turn": (
        "(turn+|pivot+|swivel+|rotate+|swing+ round|wheel+) (90 degrees |ninety degrees |"
        f"on the spot |the body |)(to the |){_SIDE}",
        f"(turn+|pivot+) to (look at|face|see) (a noise|the person|the window) on the {_SIDE}",
        f"{_SIDE} (turn|face|turn in place|pivot|90)",
    ),
    "turn around": (
        "(turn+|swing+|wheel+|pivot+|spin+|whip+) (round|around|about) to (look|face|see what is) behind( them|)",
        "(about face|about turn|half turn|u-turn|180|180 turn|do+ a one-eighty|turn+ their back|reverse+ direction)",
        "(turn+|pivot+|rotate+) (half way round|a half circle|so the back is to us|until facing away)",
        "(turn+ round|turn+ right around|face+ backwards|rotate+ 180 degrees|turn+ away|"
        "turn+ to the opposite direction)",
    ),
    "spin": (
        "(spin+|twirl+|pirouette+|whirl+|rotate+|revolve+) (on the spot|a full circle|"
        "360 degrees|round and round|all the way round)",
        "(full turn|360|360 spin|a complete rotation|do+ a twirl|do+ a pirouette|turn+ a full circle|spinning)",
    ),
    "jump": (
        "(jump+|hop+|leap+|spring+|bound+|launch+) (upward|vertically|in the air|"
        "as high as possible|once|up and land+|skyward)",
        "(vertical jump|a little hop|standing jump up|jumping|jump+ with excitement|"
        "jump+ to touch the ceiling|jump shot)",
        "(leave+ the ground with both feet|get+ off the ground|take+ off straight up)",
    ),
    "jump forward": (
        "(jump+|leap+|hop+|vault+|bound+|spring+) (over|across) (a gap|a ditch|the stream|a log|the hole)",
        "(jump+|leap+|hop+|bound+|spring+) (forwards|out in front|for distance|"
        "as far as possible|to the next platform)",
        "(broad jump|standing long jump|forward jump|forward leap|clear+ the gap)",
        "(spring+|jump+|hop+) forward (and land+|with both feet|off two feet)",
    ),
    "crouch": (
        "(hunker+ down|take+ cover|cower+|kneel+|duck+ for cover|do+ a squat|"
        "lower+ into a crouch|get+ down low|hide+ low)",
        "(bend+ the knees and get+ low|go+ down on the haunches|crouching|squatting|drop+ low|squat+ on the heels)",
    ),
    "sit down": (
        "(sit+|settle+|sink+|plop+ down|flop+ down|perch+|lower+ themselves) (on|onto|"
        "into) (a bench|the sofa|a stool|the armchair)",
        "(have+ a seat|be seated|sitting down|stand to sit|grab+ a seat|go+ from standing to sitting|take+ a load off)",
    ),
    "stand up": (
        "(get+ up|rise+|stand+|push+ up|climb+|hoist+ themselves|spring+ up) (from|out of|"
        "off) (the chair|the seat|the sofa|the bench)",
        "(get+ to their feet|sit to stand|standing up|getting up|arise+|straighten+ up|"
        "get+ back up|leave+ the seat|on your feet)",
    ),
    "lie down": (
        "(lie+|lie+ down|stretch+ out|recline+|sprawl+|lay+ down|"
        "get+ down flat) (on the ground|on their back|on the bed|to sleep|flat)",
        "(go+ prone|lying down|faint+|die+|fall+ over|keel+ over|drop+ dead|go+ to bed|stand to lie)",
    ),
    "crawl": (
        "(crawl+|go+|move+|creep+|scramble+) (on hands and knees|on all fours)( forward|"
        " through a tunnel| under the table|)",
        "(crawling|baby crawl|army crawl|crawl cycle|get+ down and crawl+|crawl+ along the ground)",
    ),
    "bow": (
        "bow+ (to the audience|to the king|respectfully|deeply|in greeting|from the hips|formally)",
        "(a curtain call|give+ a bow|a polite bow|bowing|curtsy+|"
        "bend+ from the hips in respect|incline+ the upper body)",
    ),
    "pick up": (
        "(pick+ up|collect+|retrieve+|scoop+ up|fetch+|gather+|snatch+|take+) (the keys|a bag|"
        "an item|it)( off the ground| at their feet|)",
        "(reach+ down|lean+ down|bend+ over|crouch+|stoop+) (to get|to grab|and pick+ up|"
        "for) (a pen|the ball|something dropped)",
        "(pickup|picking up|floor pickup|loot+ an item)",
    ),
    "reach": (
        "(reach+|point+|grab+ for something|press+ a button|offer+ a handshake|"
        f"touch+ the wall)( ahead| in front|) with {_HAND}",
        f"(extend+|stretch+ out|stick+ out|hold+ out|put+ out) {_HAND}( forward| in front| to take a cup|)",
        f"{_SIDE} (hand reach|arm forward|hand point|hand out in front)",
        "(reach+ for|point+ at|point+ to) (the handle|the shelf|a cup|something|the horizon)",
    ),
    "raise": (
        f"(raise+|lift+|stick+ up|shoot+ up|put+ up|stretch+ up|throw+ up) {_HAND}( in class|"
        " to vote| above the head| to the sky|)",
        f"{_SIDE} (hand up|arm up|arm overhead|hand raise|hand in the air)",
        f"(volunteer+|hail+ a taxi|reach+ for the ceiling) with {_HAND}",
    ),
    "raise both": (
        "(throw+|stretch+|hold+|reach+|lift+|raise+) (both|the|his|her|your) (arms|hands) (up|"
        "overhead|in the air|to the sky|above the head)",
        "(arms up|both arms overhead|two hands up|celebrate+|victory pose|reach+ for the sky|"
        "hands in the air|give+ up with raised hands)",
    ),
    "spread arms": (
        "(open+|spread+|stretch+|fling+|throw+|raise+|lift+) (both|his|her|your) arms (wide|"
        "out sideways|out to either side|like wings|apart)",
        "(t-pose|t pose|arms out|arms wide open|arms outstretched|open+ up for a hug|aeroplane arms|make+ a t shape)",
    ),
    "wave": (
        "(wave+|wave+ hi|say+ hello|wave+ farewell|signal+ hello|give+ a wave|"
        f"flag+ someone down) (with|using) {_HAND}",
        f"{_SIDE} (hand wave|handed wave|hand waving)",
        "(waving|say+ hi|wave+ at the crowd|wave+ to the neighbour|a friendly wave|bye bye)",
    ),
    "clap": (
        "(give+ a round of applause|clapping|applause|put+ the hands together|clap+ along|"
        "applaud+ the show|an ovation)",
        "(clap+ enthusiastically|slow clap|smack+ the palms together|clap+ for the winner)",
    ),
    "kick": (
        f"(kick+|boot+|punt+|strike+|hit+|shoot+) (the ball|a can|the enemy|the target|out) with {_FOOT}",
        f"{_SIDE} (front kick|roundhouse|karate kick|footed shot|leg strike|high kick)",
        f"(swing+|snap+) {_FOOT} (at the ball|out in a kick)",
        "(kicking|take+ a penalty|karate kick|kick+ the wall)",
    ),
    "punch": (
        "(punch+|hit+|slug+|sock+|deck+|smack+|strike+) (him|the enemy|the target|"
        f"the air) with (the|his|her) {_SIDE} fist",
        f"(throw+ a|deliver+ a|swing+ a|fire+ a|a quick) {_SIDE} (hook|cross|jab|uppercut|straight|punch|haymaker)",
        f"(drive+|thrust+|swing+) the {_SIDE} fist (forward|at the face)",
        "(punching|boxing|shadow box+|fight+|attack+|take+ a swing at someone)",
    ),
    "throw": (
        "(throw+|lob+|chuck+|fling+|pitch+|toss+|bowl+|launch+|sling+) (a rock|a grenade|the spear|a baseball|it)",
        f"(throw+|lob+|chuck+|fling+|pitch+) (a dart|the ball|it overhand) with {_HAND}",
        f"{_SIDE} (handed throw|arm throw|hand pitch|handed toss)",
        "(throwing|overhand throw|wind+ up and throw+)",
    ),
    "run in place": (
        "(run+|jog+|sprint+|trot+) (on the spot|in one place|without going anywhere|"
        "where they stand|without moving forward)",
        "(high knees|stationary jog|stationary run|running in place|treadmill run|warm+ up by jogging in place)",
    ),
}

OTHERS = (
    "(do+ a |perform+ a |)(backflip|front flip|cartwheel|handstand|somersault|forward roll|push-up|jumping jack)",
    "(dance+|dance+ salsa|swim+|fly+|skate+|ski+|juggle+|limp+|skip+|stumble+|stretch+|do+ yoga|ride+ a horse|cycle+)",
    "(nod+|shrug+|salute+|look+ around|shake+ the head|cross+ the arms|scratch+ the head|laugh+|cry+|talk+|yawn+)",
    "(swing+|slash+ with|shoot+|aim+|reload+|draw+) (a sword|an axe|a gun|a rifle|a golf club|a bat)",
    "(push+|pull+|carry+|drag+|climb+) (a crate|a rope|a cart|a ladder)",
    "(drink+|eat+|type+|sweep+|dig+|cook+|read+|knock+ on the door|answer+ the phone|play+ the violin|wash+ a window)",
)
"""Motions that have no label. Without them, each would be taken for the action that sounds most like it."""
SUBJECTS = (
    "(he|she)",
    "the (character|man|woman|soldier|hero|kid|girl|boy|robot|knight|teacher|athlete|dancer|villain|guard|waiter|"
    "burglar|nurse|farmer|goalkeeper|wizard|tourist|boxer|captain)",
)
OPENINGS = ("please", "now", "just", "make him", "have her", "I want the character to", "suddenly", "go ahead and")
ENDINGS = (
    "for a moment",
    "in the park",
    "at the party",
    "in the hallway",
    "near the door",
    "as if nervous",
    "with confidence",
    "happily",
    "because of the noise",
    "when the bell rings",
    "like a professional",
    "in front of the crowd",
    "for the camera",
    "to impress a friend",
    "on cue",
    "after the game",
    "right away",
    "at the station",
    "on the stage",
    "in the garden",
    "by the river",
    "on the field",
    "in the alley",
    "between the desks",
    "while talking to the others",
    "while the music plays",
    "to show everyone",
    "with a big smile",
    "without any warning",
    "before it is too late",
    "in his new coat",
    "in the pouring rain",
)
