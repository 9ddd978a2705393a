"""The reference's compiled twin, which is held to it and keeps long flows fast."""
