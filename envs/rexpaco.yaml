# The dependencies of pyproject.toml. Install rexpaco into it with: pip install --no-deps .
name: rexpaco
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11
  - pip
  - astropy>=7.0
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib>=3.9
  - numba>=0.61
  - numpy>=2.0
  - pydantic>=2.9
  - pyyaml>=6.0
  - scipy>=1.14
  - snakemake>=9.20,<10
  - snakemake-executor-plugin-slurm>=2.8,<3
  - threadpoolctl>=3.5
