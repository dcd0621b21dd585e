"""The prompts of the Obedience measure, by the check that judges them. Training must never see these sentences.

Language models wrote them.
"""

_BY_CHECK = {
    "walk forward": (
        "she sets off on foot, straight ahead",
        "he walks over to the door in front of him",
        "The postman walks straight up the drive",
        "Move ahead with a natural, everyday gait.",
        "she sets off walking toward the camera",
    ),
    "walk slowly": (
        "amble along at a slow, unhurried pace",
        "He saunters along with all day to spare",
        "Walk ahead at a snail's pace.",
        "the mourner paces slowly behind the coffin",
    ),
    "walk quickly": (
        "walk briskly, as if late for a meeting",
        "The commuter walks briskly along the platform",
        "Walk like you're in a real rush.",
        "she marches off with quick, purposeful strides",
    ),
    "jog": (
        "break into an easy jog",
        "He goes jogging around the reservoir",
        "Run gently at an easy, conversational pace.",
        "a casual jog over to the dugout",
    ),
    "run forward": (
        "he takes off running to catch the bus",
        "The girl runs to meet her father",
        "Get running, straight down the middle.",
        "he runs onward through the field",
    ),
    "sprint": (
        "sprint away as fast as you can",
        "She races for the finish line with everything she's got",
        "Dash ahead at breakneck speed.",
        "an all-out sprint away from the explosion",
    ),
    "crouch walk": (
        "creep ahead, keeping low",
        "The burglar steals down the hallway in a low crouch",
        "Stay ducked down and walk to the next bit of cover.",
        "she walks bent-kneed and low beneath the beams",
    ),
    "walk backward": (
        "back away from the edge, step by step",
        "she retreats by walking backwards",
        "He steps backwards to fit everyone in the photo",
        "Walk in reverse, eyes to the front.",
        "she cautiously backs out of the room",
    ),
    "walk sideways left": (
        "shuffle sideways over to your left",
        "He side-steps left along the row of cinema seats",
        "she travels sideways to the left, chest facing us",
    ),
    "walk sideways right": (
        "he edges off to his right with side steps",
        "Scoot over to your right with sideways steps.",
    ),
    "turn left": (
        "turn to face whoever is on your left",
        "Make a quarter turn left where you stand.",
    ),
    "turn right": (
        "she makes a quarter turn to her right",
        "He turns to his right to face the window",
        "she swivels ninety degrees to the right",
    ),
    "turn around": (
        "turn round to face the other way",
        "The teacher turns right round to face the board behind her",
        "Face back the way you came.",
        "he does a one-eighty on his heel",
    ),
    "walk turning left": (
        "walk on and take the corner to the left",
        "Steer gradually to the left as you walk.",
    ),
    "walk turning right": (
        "he walks along a path that bends to the right",
        "She strolls round a bend to the right",
        "his walk arcs rightwards around the fountain",
    ),
    "jump": (
        "spring straight up off the ground",
        "she jumps for joy on the spot",
        "He leaps straight up to touch the ceiling",
        "Do one big jump in place.",
        "startled, she hops up off the ground",
    ),
    "jump forward": (
        "leap ahead over a puddle with both feet",
        "She bounds over the stream in a single leap",
        "Jump as far ahead as you can.",
        "he takes a two-footed hop forwards",
    ),
    "crouch": (
        "crouch down behind a low wall",
        "he sinks into a deep squat",
        "She squats down to hide from the searchlight",
        "Drop low on bent knees and stay there.",
        "he crouches beside the campfire",
    ),
    "sit down": (
        "take a seat on the chair behind you",
        "she sits herself down for a rest",
        "Grandad eases himself into his armchair",
        "Please sit on the chair behind you.",
        "she takes her seat at the dinner table",
    ),
    "bow": (
        "bend over at the waist in a deep bow",
        "The conductor bows to the audience",
        "Dip forward from the hips to show respect.",
        "she offers a low, gracious bow",
    ),
    "pick up": (
        "stoop to pick a coin up off the floor",
        "he bends down and lifts a box from the ground",
        "He leans down and lifts his bag off the ground",
        "Pick that litter up off the floor.",
        "she snatches up the wallet by her shoe",
    ),
    "raise left": (
        "put your left hand up to ask a question",
        "Put your left arm straight up.",
    ),
    "raise right": (
        "she lifts her right arm high over her head",
        "The bidder lifts his right hand high",
        "her right hand shoots up with a question",
    ),
    "raise both": (
        "put both hands up in surrender",
        "The winner throws both arms up in the air",
        "Lift your hands high over your head.",
        "both of her arms go straight up",
    ),
    "wave left": (
        "wave goodbye to a friend with your left hand",
        "He waves cheerily to a friend with his left hand",
        "her left hand waves in greeting from the dock",
    ),
    "wave right": (
        "he greets someone by waving his right hand",
        "Say bye-bye with a wave of the right hand.",
    ),
    "kick left": (
        "lash out with a kick of the left leg",
        "Swing your left leg in a hard kick.",
    ),
    "kick right": (
        "she kicks the door in with her right foot",
        "The striker shoots at goal with her right foot",
        "he kicks a tin can with his right boot",
    ),
    "punch": (
        "land a hard punch on the opponent",
        "he jabs at the bag like a boxer",
    ),
    "throw": (
        "hurl a stone as far as you can",
        "she throws a ball overarm to a friend",
    ),
    "stand": (
        "stay right where you are and do not move",
        "he waits, motionless as a statue",
        "She stands quietly in the queue, not moving",
        "Just keep standing where you are.",
        "he idles with his arms hanging loose",
    ),
    "run turning left": (
        "The batter runs in a leftward curve around first base",
        "she wheels left without breaking her run",
    ),
    "run turning right": ("Run along a path that bends right.",),
    "spin": (
        "The dancer whirls through a whole revolution",
        "Spin yourself round and round.",
        "he does a quick full twirl",
    ),
    "stand up": (
        "She gets out of her chair to greet the visitor",
        "Come up from sitting onto your feet.",
        "he hauls himself up off the couch",
    ),
    "lie down": (
        "Exhausted, he lies down on the bed",
        "Get down and lie flat on the mat.",
        "she lays herself out on the sand to sunbathe",
    ),
    "crawl": (
        "The toddler scoots across the kitchen on all fours",
        "Crawl forwards through the air duct.",
        "he inches along on his hands and knees",
    ),
    "reach left": (
        "He holds his left hand out in front to take the ticket",
        "she reaches ahead left-handed for the mug",
    ),
    "reach right": ("Point at the horizon with your right arm.",),
    "spread arms": (
        "He stretches his arms out wide for a hug",
        "Hold your arms out either side like a scarecrow.",
        "she opens both arms outward to feel the breeze",
    ),
    "clap": (
        "The proud father applauds from the sidelines",
        "Clap along to the beat.",
        "she breaks into polite applause",
    ),
    "punch left": (
        "He drives his left fist into the dummy",
        "she fires off a quick jab with her left",
    ),
    "punch right": ("Hit the target with a straight right punch.",),
    "throw right": (
        "She flings a stick for the dog with her right hand",
        "he throws a spear right-handed",
    ),
    "throw left": ("Pitch the snowball using your left arm.",),
    "run in place": (
        "He runs on the spot as though on a treadmill",
        "Keep jogging without moving forward at all.",
        "she does a quick run in one place",
    ),
    "stop": (
        "She pulls up short in the middle of her walk",
        "Bring your walk to an end.",
        "the pedestrian halts at the red light",
    ),
}
PROMPTS = {prompt: check for check, prompts in _BY_CHECK.items() for prompt in prompts}
