"""From a configuration file, a target table or flags, to the targets that they describe."""
