"""The logs that MRI scanners write of their pulse sensor and ECG."""
