"""Fixed inputs, and the results that the manual's rules give for them.

No result was recorded from Trialdraw. `tests/validation/by_the_manual.py` works each one out with code of its own.
"""

SECRETS = (bytes(range(32)), bytes(range(32, 64)))
"""For a trial's first randomization, and for its second."""
SEEDS = (20260101, 31415926, 27182818, 16180339)

# A participant's site, sex and severity stand one above the other.
_SITES = "NNSNSSNNNSSNSNNSSSNSNNSS"
_SEXES = "FMFFMFMFFMMFFMFFMFMMFFFM"
_SEVERITIES = "123312213132231123321213"
PARTICIPANTS = [
    {"site": {"N": "north", "S": "south"}[site], "sex": sex, "severity": severity}
    for site, sex, severity in zip(_SITES, _SEXES, _SEVERITIES, strict=True)
]
PRACTICES = {
    "alder": (4200, 31),
    "birch": (9800, 18),
    "cedar": (6100, 44),
    "elm": (12500, 27),
    "fir": (3400, 12),
    "hazel": (7700, 39),
    "larch": (5600, 22),
    "maple": (11200, 35),
}
"""Each one's number of patients, and the percentage of them who are over 65."""

# Each letter below is an arm, in the order of the participants, places or practices.
MINIMIZED = "CBABACAABCBCBCACABABBCBA"
MINIMIZED_BY_RANGE = "ABBCACCBCCABABAAAABCCBBA"
MINIMIZED_TWO_TO_ONE = "ABBABAAAAAABABBBAAAAABAB"
SIMPLE = "CCBBABBCBCCAACBAABBBBCCA"
FACTORIAL = ("ABBAAAABABBBBAABABBBAABA", "NHNNHHHHNHHNNHNNNNHHNHHH")
LISTS = {"north": "ABAAABABABAA", "south": "BAABAAAAABAB"}
CLUSTER_CUT_OFF = "1.350399"
CLUSTER_ARMS = "ICCIIICC"
SIMPLE_COUNTS = {"A": 413, "B": 187}
RANDOM_NUMBERS = {
    ("tie", 1, 0): 0.5777413913739369,
    ("factor", 2, 1): 0.47901351742788,
    ("simple", 1000, 0): 0.07292720821512533,
}
"""By purpose, allocation number and index."""
