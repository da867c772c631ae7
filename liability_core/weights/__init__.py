"""The weights of fixed-weight rules, in floating point and exactly."""
