/* Reads job IDs from the command line, and shows jobs. A job is the JSON object of the socket. */
#pragma once

#include "../core/ctl.h"
#include "../text/terminal.h"
#include "reachd/base/units.h"

/* For the `struct command` of a command that takes a job. */
#define ONE_JOB .operands = "ID", .min_operands = 1, .max_operands = 1

/* Reads operand `index`. Returns an exit status, having reported any failure. */
int job_id_operand(const struct ctl *ctl, size_t index, uint64_t *id);
/* Returns the parameters of a call that takes only an ID. */
json_object *job_parameters(uint64_t id);

/* Whether the job is done, failed or cancelled. */
bool job_has_ended(json_object *job);
/* Why an unfinished job is not moving, or NULL if it is or is about to. */
const char *job_reason_to_wait(json_object *job);
/* Returns the path that all its destinations take, or "mixed" if they differ. */
const char *job_path(json_object *job);
/* Rounds down, so it returns 100 only when all is done. */
unsigned percent_of(uint64_t done, uint64_t total);
/* Returns the account's name, or else the number. The caller frees it. */
char *user_name(uint64_t uid);
/* Formats seconds since 1970 as the local date and time. */
struct quantity_text moment_text(double time);

/* The short name of a job's source or destination. */
const char *name_of(json_object *end);
/* As print_wrapped(), with short names. */
void print_sentence(const char *margin, enum style style, const char *text);

/* These print fields of a job or of an explanation, and leave out those that are absent. */
void print_optional_field(json_object *object, const char *key, enum style style);
void print_route(json_object *object);
void print_terms(json_object *object);

/* Prints all that `reachctl status` says about a job. */
void job_show(json_object *job);
/* Says how the job ended, and returns the exit status. */
int job_report_end(const struct ctl *ctl, json_object *job);
