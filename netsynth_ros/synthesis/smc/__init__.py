"""The paper's method. `hierarchy` cuts a site into questions for `solver`, and `bridges` joins
the result. `groups` and `margin` improve the plans of other methods.
"""
