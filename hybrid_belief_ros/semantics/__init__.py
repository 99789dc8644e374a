"""From classifier output and sampled viewpoints to `log_psi[sample, object, class]`."""
