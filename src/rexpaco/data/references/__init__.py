"""The library of reference frames for RDI: choosing them, and centring them on the science star."""
