/* The exported step, as a board runs it. */
#ifndef IDAPBC_PILOT_H
#define IDAPBC_PILOT_H

#include "idapbc_board.h"

#if IDAPBC_HAS_STEP
#ifdef __cplusplus
extern "C" {
#endif

/* A sketch may pass this to the step's own functions, between two polls. */
extern IDAPBC_STEP(runner) idapbc_runner;

extern const idapbc_pilot idapbc_step_pilot;

/* Start the step. Return null, or the name of a parameter that is out of range. */
const char *idapbc_pilot_init(const IDAPBC_STEP(parameters) *parameters);

#ifdef __cplusplus
}
#endif
#endif

#endif
