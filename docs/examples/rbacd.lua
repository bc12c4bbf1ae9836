-- For HAProxy: `http-request lua.rbacd SOCKET APPLICATION` asks rbacd about the request, for the
-- principal in `txn.rbacd_principal`, and leaves the answer's status in `txn.rbacd_status`.

local TIMEOUT_MS = 2000

local function ask(txn, socket, application)
    local answer = core.httpclient():get({
        -- The address is only a name here: `dst` says where to connect.
        url = "http://127.0.0.1/v1/forward-auth/" .. application,
        dst = "unix@" .. socket,
        timeout = TIMEOUT_MS,
        headers = {
            ["x-rbacd-principal"] = { txn:get_var("txn.rbacd_principal") or "" },
            ["x-forwarded-method"] = { txn.f:method() },
            ["x-forwarded-uri"] = { txn.f:pathq() or "" },
        },
    })
    if answer then
        txn:set_var("txn.rbacd_status", answer.status)
    end
end

core.register_action("rbacd", { "http-req" }, ask, 2)
