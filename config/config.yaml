# The demo: a ring and a planet under simulated speckles. survey.yaml is the start for real data.
output: ../results
targets:
  - name: demo
    simulate:
      shape: ring               # brightest at 247 mas, inclined by 56.6°, at position angle 35°
      contrast: 2.0e-5
      planet_contrast: 1.0e-4
      planet_separation_mas: 310
      planet_pa_deg: 130
      strehl_flicker: 0.1
      cloud_flicker: 0.1
      jitter_px: 0.15
      frames: 24
      size: 65
      rotation: 100
    fit:
      rings: 1
