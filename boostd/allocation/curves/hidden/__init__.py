"""Need that the draw hides: a load in bursts, or a job among idle ones, is slowed far above its draw."""
