/* The whole kernel. Each target_*.c includes it once, under its own instruction set. */
#include "vmath.h"

#include "rows.h"

#include "block.h"
#include "jet.h"

#include "far_tail.h"
#include "formula.h"
#include "steps_scale.h"
#include "steps_smooth.h"
#include "steps_special.h"

#include "steps_beta.h"
#include "steps_knotted.h"

#include "chain.h"

#include "curves.h"
#include "quantile.h"
#include "sweep.h"

#include "covariates.h"
#include "terms.h"

#define TARGET_NAMED(name) {name, workspace_size, run_terms, run_curves, run_quantiles, apply_function}
