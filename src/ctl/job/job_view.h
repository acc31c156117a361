/* Jobs, as the commands take and show them. */
#pragma once

#include "../core/ctl.h"
#include "../text/terminal.h"
#include "reachd/base/units.h"

/* For the `struct command` of a command that takes a job. */
#define ONE_JOB .operands = "ID", .min_operands = 1, .max_operands = 1

/* The first operand. Returns an exit status, having reported any failure. */
int job_id_operand(const struct ctl *ctl, uint64_t *id);
json_object *job_parameters(uint64_t id);

bool job_has_ended(json_object *job);
/* The path of all its destinations, or "mixed". */
const char *job_path(json_object *job);
/* 100 only when all is done. */
unsigned percent_of(uint64_t done, uint64_t total);
/* The account's name, or else the number. The caller frees it. */
char *user_name(uint64_t uid);
/* Local date and time. */
struct quantity_text moment_text(double time);

/* Fields of a job or of an explanation. The first prints nothing if `key` is absent. */
void print_optional_field(json_object *object, const char *key, enum style style);
void print_route(json_object *object);
void print_terms(json_object *object);

/* Everything about it. */
void job_show(json_object *job);
/* Says how it ended, and returns the exit status. */
int job_report_end(const struct ctl *ctl, json_object *job);
