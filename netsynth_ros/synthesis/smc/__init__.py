"""The paper's method. `hierarchy` cuts a site into questions for `solver`, `bridges` joins the
result, and `shrinking` improves it. `margin` and `tightening` are convex steps for `auto`.
"""
