"""The hot algorithms, one folder for each family, under the same names as in kernels/.

A family's `numpy_form.py` has the NumPy form of its operations, and `checks.py` the jobs that compare the two forms.
Its other files plan the kernels' launches.
"""
