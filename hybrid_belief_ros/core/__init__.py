"""What every stage shares: parameters, inputs, outputs, errors and planar poses."""
