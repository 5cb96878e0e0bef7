"""The networks, their losses and their LightningModules."""
