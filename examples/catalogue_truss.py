"""The six-member truss, with each area taken from a catalogue of sections. The catalogue is ours."""

from six_member_truss import build

import rbdo_model as rb

model = build(choices=[3.8, 4.2, 4.6, 5.1, 5.6, 6.2, 6.9, 7.6])

if __name__ == "__main__":
    print(rb.solve(model))
