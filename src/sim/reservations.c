#include "commands.h"

#include <string.h>

#define ACTION_BITS 7U
#define IGNORE_KEY BIT(3)
#define REPORT_ENTRY_SIZE 64
#define DYNAMIC_CONTROLLER 0xffff

enum {
    REGISTER,
    UNREGISTER,
    REPLACE
};
enum {
    ACQUIRE,
    PREEMPT,
    PREEMPT_AND_ABORT
};
enum {
    RELEASE,
    CLEAR
};

enum {
    TYPE_EXCLUSIVE_ACCESS = 2,
    TYPE_FIRST_HELD_BY_ALL = 5,
    TYPE_LAST = 6,
};

static struct registration *find_host(const struct reservations *state,
                                      const struct request *request)
{
    for (size_t i = 0; i < state->count; i++) {
        if (memcmp(state->hosts[i].host_id, request_controller(request)->host_id, HOST_ID_SIZE) ==
            0)
            return &state->hosts[i];
    }
    return NULL;
}

static bool holds(const struct reservations *state, const struct registration *host)
{
    return host && (host->holds || state->type >= TYPE_FIRST_HELD_BY_ALL);
}

int reservations_check(const struct reservations *state, const struct request *request,
                       bool to_write)
{
    const struct registration *host = find_host(state, request);

    if (!state->type || (!to_write && state->type % 2 == 1))
        return SUCCESS;
    return host && (host->holds || state->type > TYPE_EXCLUSIVE_ACCESS) ? SUCCESS
                                                                        : RESERVATION_CONFLICT;
}

/* `host` is NULL to release it. */
static void set_holder(struct reservations *state, struct registration *host, uint8_t type)
{
    state->type = host ? type : 0;
    for (size_t i = 0; i < state->count; i++)
        state->hosts[i].holds = &state->hosts[i] == host;
}

static void remove_host(struct reservations *state, struct registration *host)
{
    bool was_holder = host->holds;

    *host = state->hosts[--state->count];
    if (state->count == 0 || (was_holder && state->type < TYPE_FIRST_HELD_BY_ALL))
        state->type = 0;
}

void reservations_cut_power(struct reservations *state)
{
    if (!state->persists)
        state->count = state->type = 0;
}

static uint64_t key_at(const struct request *request, size_t index)
{
    return field_get(request->data + 8 * index, 8);
}

static int change_registration(struct reservations *state, const struct request *request)
{
    struct registration *host = find_host(state, request);
    uint32_t action = request->dword[10] & ACTION_BITS;

    if (action > REPLACE)
        return INVALID_FIELD;
    if (action == REGISTER && host)
        return host->key == key_at(request, 1) ? SUCCESS : RESERVATION_CONFLICT;
    if (action == REGISTER && state->count == MAX_REGISTRANTS)
        return INTERNAL_ERROR;
    if (action == REGISTER) {
        state->hosts = state->hosts ?: xcalloc(MAX_REGISTRANTS, sizeof(*state->hosts));
        host = &state->hosts[state->count++];
        *host = (struct registration){.key = key_at(request, 1)};
        memcpy(host->host_id, request_controller(request)->host_id, HOST_ID_SIZE);
        return SUCCESS;
    }
    if (!host || (host->key != key_at(request, 0) && !(request->dword[10] & IGNORE_KEY)))
        return RESERVATION_CONFLICT;
    if (action == UNREGISTER)
        remove_host(state, host);
    else
        host->key = key_at(request, 1);
    return SUCCESS;
}

static int run_register(struct reservations *state, const struct request *request)
{
    uint32_t persistence = request->dword[10] >> 30;
    int status = persistence == 1 ? INVALID_FIELD : change_registration(state, request);

    if (status != SUCCESS)
        return status;
    if (persistence)
        state->persists = persistence == 3;
    state->generation++;
    return SUCCESS;
}

/* Removes the other hosts that have the key, and takes over a reservation that they held. */
static int preempt(struct reservations *state, const struct request *request, uint8_t type)
{
    uint64_t victim = key_at(request, 1);
    bool all = state->type >= TYPE_FIRST_HELD_BY_ALL && victim == 0, found = all, takes_over = all;

    for (size_t i = state->count; i-- > 0;) {
        struct registration *host = &state->hosts[i];

        if (!all && host->key != victim)
            continue;
        found = true;
        takes_over |= host->holds && state->type < TYPE_FIRST_HELD_BY_ALL;
        if (host != find_host(state, request))
            remove_host(state, host);
    }
    if (takes_over)
        set_holder(state, find_host(state, request), type);
    state->generation += found;
    return found ? SUCCESS : RESERVATION_CONFLICT;
}

static int run_acquire(struct reservations *state, const struct request *request,
                       struct registration *host, uint8_t type)
{
    uint32_t action = request->dword[10] & ACTION_BITS;

    if (action > PREEMPT_AND_ABORT || type == 0 || type > TYPE_LAST)
        return INVALID_FIELD;
    if (action != ACQUIRE)
        return preempt(state, request, type);
    if (state->type)
        return holds(state, host) && state->type == type ? SUCCESS : RESERVATION_CONFLICT;
    set_holder(state, host, type);
    return SUCCESS;
}

static int run_release(struct reservations *state, const struct request *request,
                       const struct registration *host, uint8_t type)
{
    uint32_t action = request->dword[10] & ACTION_BITS;

    if (action == CLEAR) {
        state->count = state->type = 0;
        state->generation++;
        return SUCCESS;
    }
    if (action != RELEASE || (holds(state, host) && type != state->type))
        return INVALID_FIELD;
    if (holds(state, host))
        set_holder(state, NULL, 0);
    return SUCCESS;
}

/* Hosts of a fabric have 128-bit IDs, so there is only the extended format. */
static int run_report(const struct reservations *state, struct request *request)
{
    uint8_t report[(MAX_REGISTRANTS + 1) * REPORT_ENTRY_SIZE] = {0};
    int status = request->dword[11] & 1
                     ? request_reply(request, 4 * ((uint64_t)request->dword[10] + 1))
                     : HOST_ID_INCONSISTENT_FORMAT;

    if (status != SUCCESS)
        return status;
    field_put(report, 4, state->generation);
    report[4] = state->type;
    field_put(report + 5, 2, state->count);
    report[9] = state->persists;
    for (size_t i = 0; i < state->count; i++) {
        uint8_t *entry = report + (i + 1) * REPORT_ENTRY_SIZE;

        field_put(entry, 2, DYNAMIC_CONTROLLER);
        entry[2] = holds(state, &state->hosts[i]);
        field_put(entry + 8, 8, state->hosts[i].key);
        memcpy(entry + 16, state->hosts[i].host_id, HOST_ID_SIZE);
    }
    memcpy(request->data, report, MIN(sizeof(report), request->size));
    return SUCCESS;
}

int run_reservation(struct request *request)
{
    struct namespace *ns;
    uint8_t type = (uint8_t)(request->dword[10] >> 8);
    int status = request_port(request)->subsystem->reservations
                     ? io_namespace(request, request->nsid, &ns)
                     : INVALID_OPCODE;

    if (status != SUCCESS)
        return status;
    if (request->kind == KIND_RESERVATION_REPORT)
        return run_report(&ns->reservations, request);
    status = request_check_size(request, request->kind == KIND_RESERVATION_RELEASE ? 8 : 16);
    if (status != SUCCESS)
        return status;
    if (request->kind == KIND_RESERVATION_REGISTER)
        return run_register(&ns->reservations, request);

    struct registration *host = find_host(&ns->reservations, request);
    if (!host || host->key != key_at(request, 0))
        return RESERVATION_CONFLICT;
    return request->kind == KIND_RESERVATION_ACQUIRE
               ? run_acquire(&ns->reservations, request, host, type)
               : run_release(&ns->reservations, request, host, type);
}
