"""The steps that change the machine. Each leaves it bootable, even if the power fails within it."""
