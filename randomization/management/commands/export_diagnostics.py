from typing import Any

from randomization.allocation.exports import export_diagnostics
from randomization.management.base import RandomizationCommand
from trials.tables import write_csv

_EPILOG = """\
Each row has the record, allocation, time and fake allocation, the strata and variables, and:
  rando_num, design_version  the allocation's number, and the version of the design that made it
  stratify                   whether the design has strata
  probability_ARM            the arm's chance, in minimization and simple randomization
  random_number              the number drawn, in simple randomization
  list_KEY, cluster_KEY      the place in a list, or the cluster

Minimization adds the columns of the REDCap module:
  strata_records          how many were already in the stratum
  minim_ftotal_ARM_FIELD  how many in the arm share the participant's value of that variable
  minim_btotal_ARM        the base total
  minim_total_ARM         the final total
  minim_rtotal_ARM        the random number that breaks a tie
  minim_alloc_N           the arm ranked N
  minim_initial           1 if this was an initial random allocation
  minim_threshold         the random percentage
  minim_random_N          the numbers compared with it, and minim_random_details in words
  minim_max_diff          the widest gap between two arms on one variable

The diagnostic field, and `export_allocations --unblinded`, have the same as JSON:
  num, design_version, stratify, strata_values, strata_records, probabilities, random_number
  chance_table      the number of the table of chances, if one was used
  minim_multi       whether there is a mode field
  minim_mode        the mode's position, from 1, chosen by the participant's minim_mode_value
  minim_values      the participant's values of the variables
  minim_totals      by arm: fields (the counts), base, final and random
  minim_alloc       the ranking
  minim_random      "none", or else initial, factor (null unless it applied), threshold, values and details
  codes_full        the proportional list, in which bogus_value is the fake allocation's position, from 0
  virtual           with preserve_ratio: the mode, the virtual arm taken, and all of them ranked. In
                    minim_totals an arm then has their summed counts, and the final and random of its best
"""


class Command(RandomizationCommand):
    help = "Prints each allocation's diagnostics as flat CSV. It shows the real arms."
    epilog = _EPILOG

    def handle(self, *args: Any, **options: Any) -> None:
        write_csv(self.stdout, *export_diagnostics(self.access(options, unblinded=True)))
