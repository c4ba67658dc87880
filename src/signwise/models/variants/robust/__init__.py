"""The default model. `model` holds its equations, and calls the other modules in turn.

The comment on each constant says where its value comes from:

- Derived: it follows from the mathematics that the comment names.
- Tuned: it was set or changed to improve the model's results on real screens, often together with
  other values, so it need not be the best one. The first screens are nELISA, DRIAD, Papalexi and
  CPC006. The later screens are ntp_liver, ljp, tggates, matthews, yeast and nELISA. Nothing was
  tuned on jump_moa.
- Judgement: it was chosen by judgement, and not tuned by itself. The model as a whole was still
  developed on the screens above with that value in place, so they are no independent test of it.
- A numerical guard is a judgement that only keeps a division or a logarithm finite.
"""
