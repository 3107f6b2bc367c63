"""The randomization module. Its mathematics, in `randomization.methods`, works without Django."""
