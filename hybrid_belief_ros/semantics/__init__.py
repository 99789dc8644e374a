"""From classifier output and sampled viewpoints to the evidence `log_psi[sample, object, class]`."""
