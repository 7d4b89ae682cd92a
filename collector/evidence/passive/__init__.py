"""The passive method counts and samples real traffic at two taps. `source.py` calls the stages.

- `tasks` decides what each tap counts.
- `samples` finds the same packets at two taps.
- `counting` measures loss and delay from the running counts.
- `causes` sorts the missing packets, so that only a link's losses count against it.
- `feeds` judges each tap's mirror.
- `routes` notices flows that have left their planned routes.
"""
