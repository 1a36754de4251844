"""The star as reference frames predict it, and the noise about that prediction."""
