/* A call's replies, which wait with it until those of all earlier calls have left. */
#include "server.h"

#include <assert.h>

/* How many times the limit of unread output a connection may hold before it is cut off. */
#define CUT_OFF_FACTOR 4

struct call *call_new(struct connection *connection)
{
    struct call *call = xcalloc(1, sizeof(*call));

    call->connection = connection;
    call->caller = &connection->caller;
    TAILQ_INSERT_TAIL(&connection->calls, call, entry);
    connection->call_count++;
    return call;
}

bool call_has_listener(const struct call *call)
{
    return !call->oneway && call->connection->fd >= 0 && !call->connection->cut_off;
}

void call_release_resources(struct call *call)
{
    struct connection *connection = call->connection;

    account_discard(connection->account, &call->passed);
    if (connection->held == call) {
        connection->held = NULL;
        account_leave_turns(connection->account, call);
        connection_wake(connection);
    }
}

static void queue_message(struct call *call, json_object *message)
{
    struct connection *connection = call->connection;

    assert(!call->ended);
    if (connection_is_backed_up(connection, CUT_OFF_FACTOR))
        connection->cut_off = true;
    if (call_has_listener(call)) {
        size_t length;
        const char *text = protocol_encode(message, &length);

        byte_queue_append(&call->replies, text, length + 1);
        connection->unread += length + 1;
        connection->account->unread += length + 1;
    }
    json_object_put(message);
    connection_wake(connection);
}

static void end_call(struct call *call, json_object *message)
{
    queue_message(call, message);
    call->ended = true;
    call_release_resources(call);
}

void call_continue(struct call *call, json_object *parameters)
{
    json_object *message = object_with("parameters", parameters);

    assert(call->more);
    put_flag(message, "continues", true);
    queue_message(call, message);
}

void call_reply(struct call *call, json_object *parameters)
{
    end_call(call, object_with("parameters", parameters));
}

void call_fail_named(struct call *call, const char *name, json_object *parameters)
{
    json_object *message = object_with("error", text_value(name));

    put_child(message, "parameters", parameters);
    end_call(call, message);
}

void call_fail(struct call *call, const struct error *error)
{
    end_call(call, message_for_error(error));
}

void call_hang_up(struct call *call)
{
    struct connection *connection = call->connection;

    connection->input_ended = true;
    connection->searched = 0;
    byte_queue_clear(&connection->input);
    account_discard(connection->account, &connection->passed);
    connection_wake(connection);
}

bool call_has_unread(const struct call *call)
{
    return call->replies.size || call->connection->output.size;
}

bool call_is_backed_up(const struct call *call)
{
    return connection_is_backed_up(call->connection, 1);
}

void call_take_turn(struct call *call, void (*start)(struct call *call))
{
    assert(!call->connection->held);
    call->start = start;
    call->connection->held = call;
    account_join_turns(call->connection->account, call);
}
