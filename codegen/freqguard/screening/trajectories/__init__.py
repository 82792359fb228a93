"""From state trajectories to the windows in which each mode is proved safe."""
