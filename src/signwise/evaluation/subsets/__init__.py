"""`--by`: the rule, applied afresh inside each label.

Thousands of small subsets would spend their time on starting array operations. So subsets with
equally many conditions are judged in batches, as B subsets x M pairs.
"""
