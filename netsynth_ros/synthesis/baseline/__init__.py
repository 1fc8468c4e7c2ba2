"""The paper's baseline, and its choice between that and SMC."""
