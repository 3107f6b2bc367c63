"""Evidence for a unit's quality assurance: that this installation, and a trial's design, do what is claimed."""
