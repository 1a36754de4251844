# One bad target stops no other.
keep-going: true
# A killed run resumes: products are written atomically, and the workflow holds a lock of its
# own that dies with it.
rerun-incomplete: true
nolock: true
# Each rule hashes its own code into a parameter, so a reinstall alone reruns nothing.
rerun-triggers: [mtime, params, input, software-env]
# Small jobs of nearly equal size gain nothing from the slower ILP scheduler.
scheduler: greedy
