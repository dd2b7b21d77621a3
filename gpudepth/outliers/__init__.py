"""`find_outliers`: the default rule, for whatever the caller has, with a reason for each flag."""
