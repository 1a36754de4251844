"""Self-calibration: each frame's gains, shift and PSF width, and the centre of rotation.

The paper has no such step; docs/weather.md gives the method. Read the modules in this order:

1. The model is in `weather_model`, which also corrects the frames and PSFs for a `Weather`.
2. The fit is laid out in `weather_fit`, from `fit_weather` on. `night` keeps its state.
3. The starlight is measured in `jumps` (whole pixels), `from_starlight` (gains and small shifts) and
   `centre` (the speckles' symmetry).
4. The sky is measured in `from_sky` (the cost), `joint_solve` (its minimisation) and `bright_sky` (a start
   by least squares). `patterns` has the derivatives that steps 3 and 4 share.
5. The measurements are combined in `update`, under the priors of `noisy_values`.
6. Afterwards `flux_scales` matches several nights, and `weather_report` and `stray_spots` tell the user.
"""
