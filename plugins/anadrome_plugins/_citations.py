"""The four studies on which the built-in mechanisms rest."""

ANDERSON = "Anderson, J. J. Survival of prey growing through gape-limited predators. University of Washington."
EMMETT = (
    "Emmett, R. L. and D. B. Sampson. The relationships between predatory fish, forage fishes, and juvenile "
    "salmonid marine survival off the Columbia River: a simple trophic model analysis."
)
MOGENSEN = (
    "Mogensen, S. 2010. Maternal fitness consequences of different causative agents of offspring mortality "
    "in early life. MSc thesis, Dalhousie University."
)
DEFINITION = "None needed: a definition, not a fitted model."
ZABEL = (
    "Zabel, R. W. and S. Achord. 2004. Relating size of juveniles to survival within and among populations "
    "of chinook salmon. Ecology 85."
)
