package rbac

# Rules are indexed by assignee and then by scope, and each user's groups are listed in full.
# `data.assignees` maps each principal to itself and all its groups.

default allow := false

allow if {
	granted
	not denied
}

granted if {
	some assignee in data.assignees[input.principal]
	by_scope := data.grants[assignee]
	some scope in input.scopes
	some role_index in by_scope[scope]
	role := data.roles[role_index][input.plane]
	matches(role.actions)
	not matches(role.not_actions)
}

denied if {
	input.plane == "control"
	endswith(input.action, "/delete")
	some assignee in data.assignees[input.principal]
	by_scope := data.denies[assignee]
	some scope in input.scopes
	by_scope[scope]
}

matches(patterns) if patterns.exact[input.action]

matches(patterns) if {
	some wildcard in patterns.wildcards
	startswith(input.action, wildcard.head)
	endswith(input.action, wildcard.tail)
}
