/* The ends of a copy: namespaces go to the daemon by name, and all else as open descriptors. */
#pragma once

#include "../core/ctl.h"

enum end_role {
    ROLE_SOURCE,
    ROLE_DESTINATION,
    ROLE_TRIAL_DESTINATION, /* as a destination, but nothing is created */
};

/* The descriptors that go with a call. Start with all fields zero. */
struct files {
    json_object *indexes; /* the `files` parameter; NULL while there are none */
    int fds[MESSAGE_MAX_FDS];
    size_t count;
    char *created[COPY_MAX_DESTINATIONS + 1];
    size_t created_count;
    json_object *aliases; /* asked for when the first bare word needs them */
};

/*
 * Opens what `word` stands for, unless it is a namespace, and returns its name for the daemon in
 * *name. Add destinations first: a file that is the source too shares their descriptor.
 */
int files_add(struct files *files, struct ctl *ctl, const char *word, enum end_role role,
              json_object **name, struct error *error);
/* Opens or creates the regular file in which a job keeps its report. `word` is always a path. */
int files_add_report(struct files *files, const char *word, enum end_role role, json_object **name,
                     struct error *error);
/* Opens the files of a job again. */
int files_reopen(struct files *files, json_object *job, struct error *error);
/* Takes over another descriptor, and returns its index. */
size_t files_attach(struct files *files, int fd);
/* Takes over the descriptor of the end called `name`. */
void files_add_descriptor(struct files *files, const char *name, int fd);
/* Makes the name of `file` in `directory` outlast a power cut. */
int files_sync_directory(const char *directory, int file, struct error *error);

/* Makes a call that carries the files. `parameters` is borrowed, and gains their indexes. */
int files_call(const struct files *files, struct ctl *ctl, const char *method,
               json_object *parameters, json_object **reply, struct error *error);

/* Deletes the files that files_add() created. Call it if the job was refused. */
void files_remove_created(const struct files *files);
/* Closes the descriptors, and frees all that `files` holds. */
void files_close(struct files *files);
