__version__ = "0.3.0"
RELEASED = "2027-01-02"
