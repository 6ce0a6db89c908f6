"""The rules of thumb that the tests and warnings share."""

#: Standard errors from which an effect counts as shown. Each sample takes several such tests, and
#: at this level they together raise a false alarm in under one sample in a hundred.
SIGNIFICANT = 3.0
#: Fewer observations than this give a variance whose own relative error is about a half or more.
FEW = 10
#: Advice asks for this many times the size that would just do, because the next sample will differ.
ADVICE_MARGIN = 4.0
#: A variance this many times another hides it: the smaller adds under an eighth to the spread.
DOMINANT = 4.0
