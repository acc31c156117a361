/* What one user holds, so that no user can take what others need. */
#include "server.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static void append_descriptors(struct descriptors *to, const void *fds, size_t count)
{
    if (!count)
        return;
    to->fds = xreallocarray(to->fds, to->count + count, sizeof(*to->fds));
    memcpy(to->fds + to->count, fds, count * sizeof(*to->fds));
    to->count += count;
}

static void clear_descriptors(struct descriptors *descriptors)
{
    free(descriptors->fds);
    *descriptors = (struct descriptors){0};
}

static void close_descriptors(struct work *work)
{
    const struct account *account = container_of(work, struct account, closer);

    for (size_t i = 0; i < account->closing.count; i++)
        close(account->closing.fds[i]);
}

static void start_closing(struct account *account)
{
    if (account->closing.count || !account->unwanted.count)
        return;
    account->closing = account->unwanted;
    account->unwanted = (struct descriptors){0};
    loop_offload(account->server->loop, &account->closer);
}

static void descriptors_closed(struct work *work)
{
    struct account *account = container_of(work, struct account, closer);

    account->descriptor_count -= account->closing.count;
    clear_descriptors(&account->closing);
    start_closing(account);
    loop_defer(account->server->loop, &account->server->sweep);
}

void account_receive(struct account *account, struct descriptors *to, const void *fds, size_t count)
{
    append_descriptors(to, fds, count);
    account->descriptor_count += count;
}

void account_discard(struct account *account, struct descriptors *descriptors)
{
    append_descriptors(&account->unwanted, descriptors->fds, descriptors->count);
    clear_descriptors(descriptors);
    start_closing(account);
}

void account_hang_up(struct account *account, int fd)
{
    shutdown(fd, SHUT_RDWR);
    account_receive(account, &account->unwanted, &fd, 1);
    start_closing(account);
}

static void start_turn(struct deferred *deferred)
{
    struct account *account = container_of(deferred, struct account, next_turn);
    struct call *call = TAILQ_FIRST(&account->turns);

    if (call)
        call->start(call);
}

void account_join_turns(struct account *account, struct call *call)
{
    if (TAILQ_EMPTY(&account->turns))
        loop_defer(account->server->loop, &account->next_turn);
    TAILQ_INSERT_TAIL(&account->turns, call, turn_entry);
}

void account_leave_turns(struct account *account, struct call *call)
{
    if (TAILQ_FIRST(&account->turns) == call)
        loop_defer(account->server->loop, &account->next_turn);
    TAILQ_REMOVE(&account->turns, call, turn_entry);
}

struct account *account_get(struct server *server, uid_t uid)
{
    struct account *account;

    TAILQ_FOREACH(account, &server->accounts, entry) {
        if (account->uid == uid)
            return account;
    }
    account = xcalloc(1, sizeof(*account));
    account->server = server;
    account->uid = uid;
    account->next_turn.run = start_turn;
    account->closer = (struct work){.run = close_descriptors, .done = descriptors_closed};
    TAILQ_INIT(&account->connections);
    TAILQ_INIT(&account->turns);
    TAILQ_INSERT_TAIL(&server->accounts, account, entry);
    return account;
}

void account_sweep(struct account *account)
{
    if (account->connection_count || account->descriptor_count)
        return;
    loop_cancel_deferred(account->server->loop, &account->next_turn);
    TAILQ_REMOVE(&account->server->accounts, account, entry);
    free(account);
}
