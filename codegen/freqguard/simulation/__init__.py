"""The generated supervisor in closed loop with a plant."""
