# The UTIAS MRCLAM robots (Leung, Halpern, Barfoot and Liu, 2011): commanded velocities in place
# of wheel odometry, and a monocular camera that gives range and bearing to barcodes.
/**:
  ros__parameters:
    odometry.sigmas: [0.08, 0.03, 0.1]
    bearing.sigma: 0.02
    range.sigma: 0.2
    # The camera reads no barcode beyond about 9 m.
    range.max: 12.0
