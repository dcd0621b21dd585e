"""Ways to say each label. Words between bars are alternatives, and a verb that ends in + takes an s after a subject."""

import re
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from ...analysis.actions import mirrored
from ...core import Floats

_WALK, _RUN = "(walk+|step+|move+|stroll+)", "(run+|jog+|sprint+)"
_HAND = "(the |a |one |)left (hand|arm)"
_PATTERNS = {
    "stand": ("(stand+|stay+|remain+|wait+) (still|in place|idle|motionless)", "stand+", "idle+", "rest+ upright"),
    "stop": ("(stop+|halt+)( walking| moving|)", "(come+|slow+) to a (stop|halt)"),
    "turn around": ("turn+ (around|back|180 degrees)", "face+ the (other|opposite) way"),
    "spin": ("(spin+|twirl+|whirl+)( around| in a circle|)",),
    "jump": ("(jump+|hop+|leap+|bounce+)( up| in place| high| into the air| up and down|)",),
    "jump forward": ("(jump+|hop+|leap+) (forward|ahead|far)", "make+ a long jump"),
    "crouch": ("(crouch+|squat+|duck+)( down| low|)", "(drop+|sink+) into a (crouch|squat)", "get+ low"),
    "stay crouched": ("(stay+|remain+|wait+) (crouched|low|squatting)", "crouch+"),
    "crouch walk": ("(sneak+|creep+)( forward| along|)", "(walk+|move+) (crouched|hunched over|low|stealthily)"),
    "sit down": ("sit+( down| on a chair| down on a seat|)", "take+ a seat"),
    "stay seated": ("(stay+|remain+) seated", "sit+( on a chair| still|)"),
    "stand up": ("(stand+|get+) up( from the floor| from a chair|)", "rise+( to the feet|)"),
    "lie down": ("(lie+|lay+|fall+) down( on the floor|)", "(fall+|collapse+|drop+) to the (ground|floor)"),
    "stay lying": ("(stay+|remain+) lying( on the floor| down|)", "(sleep+|lie+ still)"),
    "relax": ("(relax+|lower+ the arms and relax+|return+ to a neutral pose|straighten+ up and drop+ the hands)",),
    "crawl": ("crawl+( forward| on the floor| on all fours|)",),
    "pick up": ("(pick+ up|lift+|grab+) (something|an object|a box)( from the floor|)", "(bend+|stoop+) down"),
    "walk forward": (f"{_WALK} (forward|ahead|straight|on)", "walk+", "(start+|begin+|keep+) walking"),
    "run forward": ("run+( forward| ahead| fast|)", "(start+|begin+|keep+) running", "(dash+|race+) forward"),
    "walk backward": (f"{_WALK} (backward|backwards|back|in reverse)", "back+ (up|away)", "retreat+"),
    "run backward": (f"{_RUN} (backward|backwards)", "back+ away quickly"),
    "walk sideways left": (f"{_WALK} (sideways |)to the left", "(sidestep+|strafe+|shuffle+) (to the |)left"),
    "run sideways left": (f"{_RUN} sideways to the left", "strafe+ left quickly"),
    "walk turning left": ("walk+ (and turn+|and veer+|curving|in a circle to the) left", "walk+ counterclockwise"),
    "run turning left": (f"{_RUN} (and turn+|and veer+|curving|in a circle to the) left",),
    "walk slowly": ("(walk+|step+|move+) (slowly|slowly forward|at a slow pace)", "(amble+|stroll+|saunter+)"),
    "walk quickly": ("(walk+|step+) (fast|quickly|briskly|in a hurry)", "(stride+|power walk+)"),
    "jog": ("jog+( forward| lightly| slowly|)", "(run+|trot+) (slowly|gently|at a relaxed pace)"),
    "sprint": ("sprint+( forward| hard|)", "(run+|dash+|charge+) (very fast|at full speed|at top speed|flat out)"),
    "run in place": ("(run+|jog+|march+) (in place|on the spot)",),
    "bow": ("bow+( down| low| politely|)", "(take+|make+) a bow", "(lean+|bend+) forward"),
    "clap": ("clap+( the hands| hands|)", "applaud+"),
    "turn left": ("(turn+|rotate+|pivot+|face+) (to the |)left( in place|)",),
    "raise both": ("(raise+|lift+|put+) both (hands|arms)( up| overhead| in the air|)", "cheer+", "hands up"),
    "spread arms": ("(spread+|extend+|hold+) (the|both) arms (out|wide|to the sides)",),
    "raise left": (f"(raise+|lift+|hold+ up|put+ up) {_HAND}( high| overhead|)",),
    "wave left": (f"wave+( with|) {_HAND}", "wave+ (hello|goodbye) with the left hand"),
    "punch left": ("(punch+|jab+|strike+|hit+) with the left (hand|fist)", "throw+ a left (punch|jab|hook)"),
    "reach left": (f"(reach+ out|reach+ forward|point+) with {_HAND}", f"(extend+|hold+ out) {_HAND}"),
    "throw left": ("(throw+|toss+|hurl+) (a ball |something |)with the left (hand|arm)",),
    "kick left": ("kick+( forward| high| a ball|) with the left (leg|foot)", "left (leg |foot |)kick"),
}
# Without a side, these mean the right one.
_RIGHT_HANDED = {
    "wave right": ("wave+( hello| goodbye| a hand|)", "greet+ someone"),
    "punch right": ("(punch+|jab+|strike+)( forward|)", "throw+ a punch"),
    "reach right": ("(reach+|point+) (out|forward)",),
    "throw right": ("(throw+|toss+|hurl+|pitch+)( a ball| something|)",),
    "kick right": ("kick+( forward| a ball|)", "make+ a (high|front) kick"),
    "raise right": ("raise+ (a|one) hand",),
}


def phrases() -> dict[str, list[str]]:
    """Each label's sentences, as commands and with a subject."""
    patterns = _PATTERNS | {mirrored(label): tuple(map(mirrored, ways)) for label, ways in _PATTERNS.items()}
    found = {}
    for label, ways in patterns.items():
        forms = [form for way in (*ways, *_RIGHT_HANDED.get(label, ())) for form in expanded(way)]
        told = [with_subject("a person", form) for form in forms if "+" in form]
        found[label] = [form.replace("+", "") for form in forms] + told[::2]
    return found


def label_texts(vectors: Mapping[str, Sequence[Floats] | Floats]) -> dict[str, Floats]:
    """The mean of each label's sentences. The encoder hardly tells left from right, so that difference is tripled."""
    means = {label: np.mean(rows, 0) for label, rows in vectors.items()}
    return {label: 2 * mean - means[mirrored(label)] for label, mean in means.items()}


def with_subject(subject: str, form: str) -> str:
    return f"{subject} " + re.sub(r"(sh|ch|ss|x|o)\+", r"\1es", form).replace("ry+", "ries").replace("+", "s")


def expanded(pattern: str) -> list[str]:
    return ["".join(words) for words in product(*(part.split("|") for part in re.split(r"[()]", pattern)))]
