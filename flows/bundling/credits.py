"""Whose recordings the bundled models learn from, and what the models can't be trusted with."""

from breathtalk.schemas.model import DataSource

BELT_SOURCES = {
    "bind": DataSource(
        name="BinD", credit="K. Funakoshi, doi 10.32130/rdata.11.1, fnkslab/BinD", terms="Research use only"
    ),
    "office": DataSource(
        name="Office Tasks 2019", credit="UH-CPL/Office-Tasks-2019-Methods", terms="No licence stated"
    ),
    "driving": DataSource(name="drivedb", credit="Healey and Picard, PhysioNet", terms="PhysioNet's terms"),
    "events": DataSource(
        name="Hexoskin vocal events",
        credit="BiomedicalDataMining/cough_detection_hexoskin",
        terms="No licence stated",
    ),
    "walking": DataSource(name="Human activity data", credit="Har-Lab/HumanActivityData", terms="MIT"),
    "aarhus": DataSource(
        name="Aarhus students in pairs",
        credit="R. Fusaroli's course at Aarhus University, from oliverjarvis/Assignment4",
        terms="No licence stated",
    ),
    "exercise": DataSource(name="RR-HR", credit="Yang-Yun-Yeh/RR-HR", terms="No licence stated"),
    "marsh": DataSource(
        name="MARSH", credit="Pirhonen and Vehkaoja 2020, from sjy-chen/upload", terms="For academic research"
    ),
}

BELT_LIMITS = [
    "For research use only, as its training data is.",
    "Not validated on whole days of free living: no labelled recordings of them are public.",
    "Speaking against listening is not validated against marked turns, and its overall level is assumed.",
    "Its conversations are of seated people in two laboratories.",
    "A lecture or reading aloud counts as conversation; long, silent listening does not.",
    "It misses some of the conversation of people who say little, and most speech on impedance signals.",
    "A few people's quiet breathing looks like speech, and their whole day is then called conversation.",
    "The sleep and the bending and twisting that it learnt from were made from seated recordings.",
    "Personal references are untested on a belt that has been put on again.",
    "Dancing, and bouts of coughing or laughing, can be taken for conversation.",
]
