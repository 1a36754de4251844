# The demo: a spiral disk under simulated speckles. survey.yaml is the start for real data.
output: ../results
targets:
  - name: demo
    simulate:
      shape: spiral
