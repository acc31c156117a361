/* Opening, claiming and releasing all ends of a task at once. */
#include "task.h"

static void end_opened(void *context, struct end *end, const struct error *error)
{
    struct slot *slot = context;
    struct task *task = slot->task;

    task->ends[slot - task->slots] = end;
    task_finish_operation(task, error);
}

void task_open_ends(struct task *task, const struct namespace_window *windows)
{
    for (size_t i = 0; i <= task_legs(task); i++) {
        const struct stored_end *place = &task->record->ends[i];
        struct end_request request = {.fd = task->slots[i].fd,
                                      .name = place->name,
                                      .destination = i > 0,
                                      .warnings = &task->warnings};

        if (!place->passed)
            request.window = windows[i];
        task->slots[i].fd = -1;
        task->pending++;
        end_open(task->jobs->engine, &request, end_opened, &task->slots[i]);
    }
}

void task_record_ends(struct task *task)
{
    for (size_t i = 0; i <= task_legs(task); i++) {
        struct stored_end *place = &task->record->ends[i];
        const struct end *end = task->ends[i];

        if (!place->passed)
            task_set_text(task, &place->name, end->name);
        task_set_text(task, &place->identity, end->identity);
        task_set_text(task, &place->fingerprint, end->fingerprint);
        place->base = end->base;
    }
    task->spec = (struct copy_spec){
        .source = task->ends[0],
        .destinations = task->ends + 1,
        .destination_count = task_legs(task),
        .ranges = &task->ranges,
        .verify = task->record->job.verify,
        .warnings = &task->warnings,
    };
    job_options_apply(&task->record->job.options, &task->spec);
}

bool task_wants_leg(const struct task *task, size_t leg)
{
    enum leg_state state = record_leg(task->record, leg)->state;

    return state == LEG_ACTIVE || (state == LEG_FAILED && task_is_failed(task));
}

static void end_claimed(void *context, struct end *end, const struct error *error)
{
    (void)end;
    task_finish_operation(context, error);
}

/* A destination that is done may still relay, unless it has been handed back to the user. */
static bool needs_claim(const struct task *task, size_t leg)
{
    const struct stored_end *place = record_leg(task->record, leg);

    return task_wants_leg(task, leg) || (place->state == LEG_DONE && !place->lapsed);
}

void task_claim_ends(struct task *task)
{
    for (size_t i = 0; i <= task_legs(task); i++) {
        if (i > 0 && !needs_claim(task, i - 1))
            continue;
        task->pending++;
        end_claim(task->ends[i], task->record->job.options.allow_mounted, end_claimed, task);
    }
}

static void end_released(void *context)
{
    task_finish_operation(context, NULL);
}

void task_release_ends(struct task *task)
{
    for (size_t i = 0; i <= task_legs(task); i++) {
        jobs_drop_files(task->jobs, &(struct named_end){.fd = task->slots[i].fd}, 1);
        task->slots[i].fd = -1;
        if (!task->ends[i])
            continue;
        task->pending++;
        end_close(task->ends[i], end_released, task);
        task->ends[i] = NULL;
    }
    task->claimed = false;
}
