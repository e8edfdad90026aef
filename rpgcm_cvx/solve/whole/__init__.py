"""The best whole study. ``docs/contributing/whole-study.md`` has the method.

interior, programs     how many persons should follow each of some listed plans
boxes, tree            branch and bound over all plans
exchange               good plans near a given one
one_plan, mixing       the two searches: one plan for all, and several schedules
rounding               whole persons
"""
