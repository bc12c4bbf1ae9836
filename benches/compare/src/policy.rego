package rbac

# Rules are indexed by holder and then by scope, and each user's groups are listed in full.

default allow := false

allow if {
	granted
	not denied
}

granted if {
	some holder in data.holders[input.principal]
	held := data.grants[holder]
	some scope in input.scopes
	some number in held[scope]
	role := data.roles[number]
	matches(role.actions)
	not matches(role.not_actions)
}

denied if {
	endswith(input.action, "/delete")
	some holder in data.holders[input.principal]
	held := data.denies[holder]
	some scope in input.scopes
	held[scope]
}

matches(patterns) if patterns.exact[input.action]

matches(patterns) if {
	some wildcard in patterns.wildcards
	startswith(input.action, wildcard.head)
	endswith(input.action, wildcard.tail)
}
