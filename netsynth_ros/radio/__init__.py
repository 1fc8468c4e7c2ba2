"""Radio propagation: path loss, attenuation by walls, the link model and its calibration."""
