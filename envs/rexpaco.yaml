# The dependencies of pyproject.toml. The workflow runs in it from a checkout; `pip install --no-deps .` adds the command.
name: rexpaco
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11
  - pip
  - astropy>=7.2
  - h5py>=3.12.1
  - jinja2>=3.1
  - llvmlite>=0.46
  - matplotlib>=3.9
  - numba>=0.64,<0.69
  - numpy>=2.4.5
  - platformdirs>=4.2
  - psutil>=6.0
  - pydantic>=2.11
  - pyyaml>=6.0.3
  - scipy>=1.16
  - snakemake>=9.20,<10
  - snakemake-executor-plugin-slurm>=2.8,<3
  - threadpoolctl>=3.5
