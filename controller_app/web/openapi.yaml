openapi: 3.1.0
info:
  title: Fatewise
  version: "1"
  description: >-
    A program on the controller's own machine needs no token. A list is given whole, unless `limit`
    asks for a page. Later releases may add keys to any answer. With a change, the header
    Fatewise-User gives a name for the events, percent-encoded.
security: [{}, {token: []}]

paths:
  /healthz:
    get:
      summary: Whether the loop, the planner and the installer get their work done
      responses:
        "200":
          description: They do
          content:
            application/json:
              schema: {type: object, required: [ok], properties: {ok: {type: boolean}}}
        "503":
          description: Some do not
          content:
            application/json:
              schema:
                type: object
                required: [ok, stalled]
                properties:
                  ok: {const: false}
                  stalled: {type: array, items: {enum: [loop, planner, installer]}}
  /metrics:
    get:
      summary: Metrics for Prometheus
      responses:
        "200": {description: The text form, content: {text/plain: {schema: {type: string}}}}
        4XX: &refused {$ref: "#/components/responses/Refused"}
  /api/v1/status:
    get:
      summary: Counts, the role, and what is wrong
      parameters: [{name: pairs, in: query, description: Also count the pairs, schema: {type: boolean}}]
      responses:
        "200":
          description: The status
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        4XX: *refused
  /api/v1/switches:
    get:
      summary: The known switches
      parameters: &paging
        - &offset {$ref: "#/components/parameters/offset"}
        - &limit {$ref: "#/components/parameters/limit"}
      responses:
        "200":
          description: A list
          content:
            application/json:
              schema:
                allOf: &page [{$ref: "#/components/schemas/Page"}]
                required: [switches]
                properties: {switches: {type: array, items: {$ref: "#/components/schemas/Switch"}}}
        4XX: *refused
  /api/v1/links:
    get:
      summary: The known links, with what is measured on them
      parameters:
        - &link {name: link, in: query, description: Only these links or switches, schema: {type: array, items: {type: string}}}
        - *offset
        - *limit
      responses:
        "200":
          description: A list
          content:
            application/json:
              schema:
                allOf: *page
                required: [links]
                properties: {links: {type: array, items: {$ref: "#/components/schemas/Link"}}}
        4XX: *refused
  /api/v1/hosts:
    get:
      summary: The learned hosts
      parameters:
        - name: search
          in: query
          description: An IP address, which is asked for, a part of any address, a switch or an interface
          schema: {type: string}
        - {name: gone, in: query, description: Also those that have gone, schema: {type: boolean}}
        - *offset
        - *limit
      responses:
        "200":
          description: A list
          content:
            application/json:
              schema:
                allOf: *page
                required: [hosts]
                properties: {hosts: {type: array, items: {$ref: "#/components/schemas/Host"}}}
        4XX: *refused
  /api/v1/paths:
    get:
      summary: The paths of each direction between switches with host ports
      parameters:
        - {name: source, in: query, schema: {type: string}}
        - {name: target, in: query, schema: {type: string}}
        - {name: protected, in: query, schema: {type: boolean}}
        - *offset
        - *limit
      responses:
        "200":
          description: A list
          content:
            application/json:
              schema:
                allOf: *page
                required: [pairs]
                properties: {pairs: {type: array, items: {$ref: "#/components/schemas/Pair"}}}
        4XX: *refused
  /api/v1/domains:
    get:
      summary: The domains, and the tables of this one's borders. Empty without --domain.
      responses:
        "200":
          description: The tables
          content: {application/json: {schema: {$ref: "#/components/schemas/Domains"}}}
        4XX: *refused
  /api/v1/explain:
    get:
      summary: Why a pair has its paths. It takes a second or more.
      parameters:
        - {name: source, in: query, required: true, description: A switch, schema: {type: string}}
        - {name: target, in: query, required: true, description: Another, schema: {type: string}}
      responses:
        "200":
          description: The pair as in `paths`, with its explanation
          content: {application/json: {schema: {$ref: "#/components/schemas/Explained"}}}
        4XX: *refused
  /api/v1/whatif:
    get:
      summary: Who would be cut off or moved, and which links overloaded
      description: For the live paths and reservations, on top of what is down already
      parameters:
        - name: fail
          in: query
          required: true
          description: Links, switches, declared risks or learned groups
          schema: {type: array, minItems: 1, items: {type: string}}
        - {name: source, in: query, description: Only this switch's pairs, schema: {type: string}}
        - {name: target, in: query, schema: {type: string}}
        - *offset
        - *limit
      responses:
        "200":
          description: The affected pairs, the worst first
          content: {application/json: {schema: {$ref: "#/components/schemas/Whatif"}}}
        4XX: *refused
  /api/v1/trace:
    get:
      summary: The ways that packets take now, by the switches' confirmed rules
      parameters:
        - {name: source, in: query, required: true, description: A host's IP or MAC address or a switch, schema: {type: string}}
        - {name: target, in: query, required: true, description: The same, schema: {type: string}}
        - name: fail
          in: query
          description: Links, switches, declared risks or learned groups, as if they were cut
          schema: {type: array, items: {type: string}}
        - {name: vlan, in: query, description: Where the two share several, schema: {type: integer, minimum: 1, maximum: 4094}}
        - {name: rules, in: query, description: Add what each switch does, schema: {type: boolean}}
      responses:
        "200":
          description: The ways, the most used first
          content:
            application/json:
              schema:
                type: object
                required: [ways]
                properties:
                  vlan: {type: [integer, "null"]}
                  ways: {type: array, items: {$ref: "#/components/schemas/Way"}}
        4XX: *refused
        "503": {$ref: "#/components/responses/Unavailable"}
  /api/v1/events:
    get:
      summary: The last 10,000 lines of the log, the newest first. They outlast a restart.
      parameters:
        - &since {name: since, in: query, schema: {type: string, format: date-time}}
        - &until {name: until, in: query, schema: {type: string, format: date-time}}
        - *link
        - {name: search, in: query, description: Words that each must have, schema: {type: string}}
        - {name: level, in: query, description: The least, schema: {enum: [info, warning, error]}}
        - *offset
        - *limit
      responses:
        "200":
          description: A list
          content:
            application/json:
              schema:
                allOf: *page
                required: [events]
                properties: {events: {type: array, items: {$ref: "#/components/schemas/Event"}}}
        4XX: *refused
  /api/v1/risks:
    get:
      summary: The learned groups of links that fail together
      parameters: *paging
      responses:
        "200":
          description: A list
          content:
            application/json:
              schema:
                allOf: *page
                required: [risks, blackouts]
                properties:
                  risks: {type: array, items: {$ref: "#/components/schemas/Risk"}}
                  blackouts: {type: array, items: {$ref: "#/components/schemas/Blackout"}}
        4XX: *refused
  /api/v1/risks/{name}:
    delete:
      summary: Forget a risk that has been repaired
      parameters: [&name {name: name, in: path, required: true, schema: {type: string}}]
      responses:
        "200":
          description: Its joint outages stay on record, and are no evidence any more
          content:
            application/json:
              schema:
                type: object
                required: [links]
                properties: {links: &names {type: array, items: {type: string}}}
        4XX: *refused
        "503": &unavailable {$ref: "#/components/responses/Unavailable"}
  /api/v1/gone:
    get:
      summary: The links, switches and hosts that are remembered, and are not in the network
      parameters: *paging
      responses:
        "200":
          description: A list
          content:
            application/json:
              schema:
                allOf: *page
                required: [gone]
                properties: {gone: &gone {type: array, items: {$ref: "#/components/schemas/Gone"}}}
        4XX: *refused
    delete:
      summary: Forget all of them, with their histories and drains
      responses: &forgotten
        "200":
          description: What was forgotten
          content:
            application/json:
              schema: {type: object, required: [forgotten], properties: {forgotten: *gone}}
        4XX: *refused
        "503": *unavailable
  /api/v1/gone/{name}:
    delete:
      summary: Forget one of them, or a link that is down. What is still in use is refused with 409.
      parameters: [*name]
      responses: *forgotten
  /api/v1/history:
    get:
      summary: The outages as an outage log, or the whole history as JSON
      description: >-
        An outage or span that touches the period from `since` to `until` is given whole. An outage
        that was open when the controller stopped ends at that moment, and if the link is still down
        on its return, that is a new row. Only the JSON form says which time was unknown.
      parameters:
        - {name: format, in: query, schema: {enum: [csv, json], default: csv}}
        - *since
        - *until
        - *link
      responses:
        "200":
          description: The history
          content: &history
            text/csv: {schema: {type: string}}
            application/json: {schema: {$ref: "#/components/schemas/History"}}
        4XX: *refused
    post:
      summary: Fill in unknown time from an export or an outage log, of up to 1,000 MB
      requestBody: {required: true, content: *history}
      responses:
        "200": &outages
          description: How many outages that was
          content:
            application/json:
              schema: {type: object, required: [outages], properties: {outages: {type: integer}}}
        4XX: *refused
        "503": *unavailable
  /api/v1/backup:
    get:
      summary: All that is stored, as a file for `fatewise restore`
      responses:
        "200": {description: A state file with a checksum, content: {application/vnd.sqlite3: {}}}
        4XX: *refused
        "503": *unavailable
  /api/v1/timeline:
    get:
      summary: The history as bars for a chart. Its times are seconds since 1970.
      parameters:
        - name: seconds
          in: query
          description: How far back it goes. By default, to the start of the history.
          schema: {type: integer, minimum: 1, maximum: 1000000000}
        - name: columns
          in: query
          description: >-
            The chart's width, of which at most 2000 are used. Stretches of one state that are less
            than a column apart are one bar.
          schema: {type: integer, minimum: 1, maximum: 1000000000, default: 300}
      responses:
        "200":
          description: Each link's bars
          content:
            application/json:
              schema:
                type: object
                required: [since, until, links]
                properties:
                  since: {type: number}
                  until: {type: number}
                  links:
                    type: array
                    items:
                      type: object
                      required: [link, bars]
                      properties:
                        link: {type: string}
                        unknown:
                          type: array
                          description: When it was not watched. An outage's bar covers any such time in it.
                          items: {type: array, items: {type: number}}
                        bars:
                          type: array
                          items:
                            type: object
                            required: [state, since, until, count, cause]
                            properties:
                              state: {enum: [up, down, drained]}
                              since: {type: number}
                              until: {type: number}
                              count: {type: integer, description: How many stretches it stands for}
                              cause: {type: [string, "null"]}
        4XX: *refused
  /api/v1/maintenance:
    post:
      summary: Mark past outages as maintenance
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [names, since]
              properties:
                names: {type: array, minItems: 1, maxItems: 1000, items: {type: string}}
                since: &time {type: string, format: date-time}
                until: &optional-time {type: [string, "null"], format: date-time}
      responses: {"200": *outages, 4XX: *refused, "503": *unavailable}
  /api/v1/drains:
    get:
      summary: What is drained
      parameters: *paging
      responses:
        "200":
          description: A list
          content:
            application/json:
              schema:
                allOf: *page
                required: [drains]
                properties: {drains: {type: array, items: {$ref: "#/components/schemas/Drain"}}}
        4XX: *refused
    post:
      summary: Drain a link or a switch. Answers once its traffic has left.
      description: Without `force`, work that would cut somebody off gets 409, with `cut_off`.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [name]
              properties:
                name: {type: string}
                force: {type: boolean, default: false}
                reason: {type: [string, "null"], maxLength: 500}
      responses:
        "201":
          description: It is drained
          headers: &warns
            Fatewise-Warning:
              description: In the answer to any change, while etcd lacks a drain, a reservation or an undoing
              schema: {type: string}
          content: {application/json: {schema: {$ref: "#/components/schemas/Drain"}}}
        4XX: *refused
        "503": *unavailable
  /api/v1/drains/{name}:
    delete:
      summary: Put it back into use
      parameters: [*name]
      responses: {"204": {description: Done, headers: *warns}, 4XX: *refused, "503": *unavailable}
  /api/v1/reservations:
    get:
      summary: The reservations
      parameters: *paging
      responses:
        "200":
          description: A list
          content:
            application/json:
              schema:
                allOf: *page
                required: [reservations]
                properties:
                  reservations: {type: array, items: {$ref: "#/components/schemas/Reservation"}}
        4XX: *refused
    post:
      summary: Reserve bandwidth, one way
      description: >-
        One that does not fit gets 409, with `bottleneck` and `available_mbps`. One for a host that is
        not connected gets 422.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Request"}}}
      responses:
        "201": &reservation
          description: The reservation
          headers: *warns
          content: {application/json: {schema: {$ref: "#/components/schemas/Reservation"}}}
        4XX: *refused
        "503": *unavailable
  /api/v1/reservations/{id}:
    parameters: [{name: id, in: path, required: true, schema: {type: string}}]
    get:
      summary: One reservation
      responses: {"200": *reservation, 4XX: *refused}
    delete:
      summary: Release it
      responses: {"204": {description: Done, headers: *warns}, 4XX: *refused, "503": *unavailable}

components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    offset: {name: offset, in: query, schema: {type: integer, minimum: 0, maximum: 1000000000}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000000000}}
  responses:
    Refused:
      description: >-
        401 without the token, 403 from a web page, 404 for an unknown name, 409 for what cannot be
        granted, 413 for a large body, 415 for another type, and 422 for bad input
      content: &error {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Unavailable: {description: "This is a standby, has lost the lead, or is still starting", content: *error}
  schemas:
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}
        bottleneck: {type: [object, "null"], properties: {link: &text {type: string}, source: *text}}
        available_mbps: &number {type: number}
        cut_off: {type: array, items: *names}
    Page:
      type: object
      required: [total, next]
      properties:
        total: &count {type: integer}
        next: {type: [integer, "null"], description: The offset of the next page}
    Status:
      type: object
      required: [role, converged, switches, links, hosts, problems]
      properties:
        role: {enum: [leader, standby]}
        domain: {type: [string, "null"], description: The one that it serves}
        converged: &flag {type: boolean}
        starting: {type: boolean, description: What it shows is remembered and not yet checked against the switches}
        listen: {type: array, items: {type: string}, description: "Where switches connect, as tcp:HOST:PORT or ssl:HOST:PORT"}
        stable_after_s: {type: [number, "null"], description: Null for never}
        waiting_for: {type: array, items: {type: string}, description: Empty exactly when it has converged}
        revision:
          type: integer
          description: "Of the newest rules that are wanted. Each leader counts from 1, and a standby shows 0."
        installed_revision: {type: integer, description: Of the newest that all switches in service have confirmed}
        repairing:
          type: boolean
          description: True from a failure until each pair that it left exposed has its new paths in the switches
        switches: {type: integer, description: Those that are connected}
        links: {type: integer, description: "Those that are known, up or not, with those to other domains"}
        links_down: *count
        links_drained: *count
        hosts: {type: integer, description: Those that are learned}
        pairs: {type: object, properties: {protected: *count, unprotected: *count, unreachable: *count}}
        vlans:
          type: [array, "null"]
          items: {type: [integer, string]}
          description: "Those of the host ports, as in [10, \"20-29\"]. Null in a flat network."
        safety_net:
          type: object
          properties:
            layers: {type: [integer, "null"], description: "The most that it has. Null while it is worked out, and on a standby."}
            ready: {type: boolean, description: The switches have it}
        reroute: {enum: [crankback, local]}
        stale_rules:
          type: integer
          description: Rules of old paths and of old routes to other domains that are still to be removed
        problems: {type: array, items: {type: string}, description: "What is wrong at present, as sentences"}
        notes:
          type: array
          items: {type: string}
          description: What works less well because of what the switches offer or of the network's size
    Switch:
      type: object
      required: [name, dpid, connected]
      properties:
        name: *text
        dpid: *count
        position: {type: [array, "null"], items: *number}
        domain: {type: [string, "null"]}
        connected: *flag
        openflow: &optional-text {type: [string, "null"]}
        spreads_udp: &optional-flag {type: [boolean, "null"]}
        bundles: *optional-flag
        meters: *optional-flag
        errors: {type: [integer, "null"]}
        ovs_host: *optional-text
    Link:
      type: object
      required: [id, ends, ports, state, stable, directions]
      properties:
        id: {type: string, description: Its name}
        ends: {type: array, items: {type: string}, description: Its two switches}
        ports: {type: array, items: *count, description: Its port at each end}
        interfaces: {type: array, items: {type: [string, "null"]}}
        state: {enum: [up, down, drained, unknown]}
        since:
          type: [string, "null"]
          format: date-time
          description: When it was first seen in that state. Time with no controller is not a change.
        cause: &cause {enum: [port, liveness, silent, loss, null]}
        stable: {type: boolean, description: It has been up for long enough to get paths}
        largest_frame: {type: [integer, "null"], description: In bytes if it is too small for the hosts}
        risks: {type: array, items: {type: string}, description: Its declared risks}
        latency_ms: {type: number, description: What paths are planned on}
        latency_source: {enum: [file, measured, default]}
        capacity_mbps: &optional-number {type: [number, "null"]}
        availability:
          type: [number, "null"]
          description: The share of the known time in the window in which it was up
        outages: {type: integer, description: How many it has had in the window}
        outages_by_cause: {type: object, additionalProperties: *count}
        directions:
          type: array
          description: The delay, loss, load and age are null where they have not been measured
          items:
            type: object
            properties:
              source: *text
              target: *text
              silent: *flag
              delay_ms: *optional-number
              loss: *optional-number
              loss_error: *optional-number
              load_mbps: *optional-number
              age_s: *optional-number
              reserved_mbps: {type: number, description: Held for reservations' primaries}
              backup_mbps: {type: number, description: Held for their backups}
    Host:
      type: object
      required: [mac, switch, port]
      properties:
        mac: *text
        vlan: {type: [integer, "null"], description: Null in a flat network if it sends no tag}
        switch: {type: string, description: Where it is or last was}
        port: *count
        interface: *optional-text
        state:
          enum: [up, down, unknown, gone]
          description: "That of its port, unless it is gone. Unknown while the switch is away, and on a standby."
        last_seen:
          type: [string, "null"]
          format: date-time
          description: When it last sent a frame. Null if only an earlier release has seen it.
        addresses:
          type: array
          items: {type: string}
          description: "Its IP addresses, with IPv4 first and link-local ones last"
    Path:
      type: object
      required: [switches, links, latency_ms]
      properties:
        role: {enum: [working, primary, backup]}
        switches: *names
        links: *names
        latency_ms: *number
        weight:
          type: number
          description: Its share of the flows. A broken path's share is shown on the path that takes it over.
        up: {type: boolean, description: None of its links is down}
    Pair:
      type: object
      description: As in `fatewise plan --json`, but judged on the paths that are up
      required: [source, target, downtime_min_per_year, reachable, protected, shared, paths]
      properties:
        source: *text
        target: *text
        downtime_min_per_year:
          type: [number, "null"]
          description: "The forecast of the time with all paths down. Null until the first plan. A path over a link that is down, drained or not yet stable counts only if there is no other."
        past_availability:
          type: [number, "null"]
          description: The share of the known time in which any of these paths was up. Given only with both source and target.
        reachable: {type: boolean, description: It has a path}
        protected: {type: boolean, description: No single link and no known risk group cuts all of its paths}
        shared:
          type: array
          description: Each link or risk group that cuts all of its paths
          items:
            type: object
            properties:
              kind: {enum: [link, declared, hidden, switch]}
              name: *text
              links: *names
              unavoidable: {type: boolean, description: It also cuts the map between the two}
        paths: &paths {type: array, items: {$ref: "#/components/schemas/Path"}}
    Domains:
      type: object
      required: [domains, tables, unprotected, computations]
      properties:
        domains:
          type: array
          items:
            type: object
            required: [name, borders, hosts, transit, controller]
            properties: {name: *text, borders: *names, hosts: *count, transit: *flag, controller: *flag}
        tables:
          type: object
          additionalProperties: {type: array, items: {$ref: "#/components/schemas/Route"}}
        unprotected:
          type: array
          items:
            type: object
            required: [border, domain, reachable, shared, fallback]
            properties:
              border: *text
              domain: *text
              reachable: *flag
              shared: *names
              fallback: {oneOf: [{$ref: "#/components/schemas/Route"}, {type: "null"}]}
        computations: *count
        digest: *text
    Route:
      type: object
      required: [domain, role, hops, links, cost, up, state]
      properties:
        domain: *text
        role: {enum: [primary, backup]}
        hops: *names
        links: *names
        cost: *number
        up: *flag
        state: {enum: [active, ready, waiting]}
    Explained:
      type: object
      required: [source, target, paths, explain]
      properties:
        explain:
          type: object
          required: [window_s, mam, paths, backups, links, together, causes, backup_costs, backup_reason, alternatives]
          properties:
            window: {type: [array, "null"], description: The start and end of the history}
            window_s: {type: number, description: The seconds of it that were watched}
            mam:
              type: [number, "null"]
              description: The share of the known time in which a working path was whole. Null with no history.
            paths:
              type: array
              description: >-
                Each working path's AHW: its `availability`, and the times at which it was `down` or
                `unknown`, in seconds since 1970. A live path's `course` has, for each of the last 60
                polls, the `delay_ms`, `loss` and `virtual_delay_ms` that MRC compared, and the `weight`.
              items: {type: object, required: [switches, availability, down, course]}
            backups: {description: Each backup's AHW}
            links: {description: The AHW of each link of these paths}
            together: {description: The AHW of the working paths together}
            causes:
              type: array
              description: >-
                Each cause in the forecast that hits a path, with the downtime that would be saved
                without it. Where two must strike at once, that time counts for both.
              items: {type: object, required: [name, paths, downtime_min_per_year]}
            without_history:
              description: What would be chosen and expected with no history, and what those paths risk by the present forecast
            backup_costs:
              type: object
              description: Each link's FPR cost, given the working paths
              additionalProperties: {type: number}
            backup_reason: {type: string, description: Why the backup goes where it does}
            alternatives:
              type: array
              description: Each strategy's working paths, with their MAM and forecast
              items: {type: object, required: [name, paths, mam, why_not]}
    Whatif:
      allOf: *page
      required: [failed_links, counts, pairs, overloaded]
      properties:
        failed_links: *names
        counts: {type: object, additionalProperties: *count}
        delivered_by_net: {type: integer, description: How many stranded pairs the safety net delivers}
        all_pairs: *count
        reroute: {enum: [crankback, local]}
        pairs:
          type: array
          items:
            type: object
            properties:
              source: *text
              target: *text
              outcome: {enum: [cut-off, stranded, detoured, moved, weakened]}
              carrying: *paths
              latency_before_ms: *number
              delivered:
                type: [boolean, "null"]
                description: "All its packets arrive, both ways, with no controller. Null for a stranded pair while the net's layers are."
              net_ways:
                type: array
                description: >-
                  A way there and a way back through the safety net. A stranded pair's start at the
                  moment that its paths have failed, and a detoured pair's at its source.
                items: {$ref: "#/components/schemas/Path"}
        reservations:
          type: array
          description: Those whose primaries are hit, each between two switches
          items:
            type: object
            properties: {source: *text, target: *text, mbps: *number, outcome: {enum: [backup, safety-net, lost]}}
        overloaded:
          type: array
          items:
            type: object
            properties: {link: *text, source: *text, load_mbps: *number, capacity_mbps: *number}
    Way:
      type: object
      required: [switches, links, share, delivered, by]
      properties:
        switches: *names
        links: *names
        share: *number
        delivered: {type: boolean}
        by: {enum: [working, backup, safety-net]}
        crankbacks: {type: array, items: {type: object, properties: {switch: *text, link: *text}}}
        foreign_flows: {type: array, items: {type: object, properties: {switch: *text, flow: *text}}}
        dropped: {type: [object, "null"], properties: {switch: *text, reason: *text}}
        rules:
          type: array
          items:
            type: object
            properties:
              switch: *text
              in_port: {type: [integer, "null"]}
              tag: {type: [integer, "null"]}
              flows: *names
              groups: {type: array, items: *count}
    Event:
      type: object
      required: [time, level, text]
      properties: {time: *time, level: *text, text: *text}
    Risk:
      type: object
      required: [name, kind, links, times]
      properties:
        name:
          type: string
          description: "group-1 was down the longest. The names follow that order, so they can change."
        kind:
          enum: [hidden, declared, switch]
          description: "`switch` if these are all of one switch's links, `declared` if the topology has the risk"
        links: *names
        times: {type: integer, description: How often all of them were down at once}
        together_s: {type: number, description: For how long}
        by_chance_s: {type: number, description: "How long independent links, each down as much, would be down at once"}
        p_value: {type: number, description: "The chance of starts this close, for the least convincing pair"}
        switch: *optional-text
        declared: *optional-text
        first_seen: *time
        last_seen: *time
        includes: {type: array, items: {type: string}, description: The smaller groups inside this one}
    Gone:
      type: object
      required: [kind, name]
      properties: {kind: {enum: [link, switch, host]}, name: *text}
    Blackout:
      type: object
      required: [start, end, links]
      properties: {start: *time, end: *time, links: *count}
    Drain:
      type: object
      description: If an earlier release made it, `since`, `by`, `from` and `reason` are null
      required: [name, kind, links, clear]
      properties:
        name: *text
        kind: {enum: [link, switch]}
        links: *names
        since: *optional-time
        by: {type: [string, "null"], description: The name that the client gave}
        from: {type: [string, "null"], description: The client's IP address}
        reason: *optional-text
        clear: {type: boolean, description: All traffic that can leave it has left}
        degraded: {type: array, items: *text, description: The reservations that are so now}
        warning: &warning {type: string, description: As in the header Fatewise-Warning}
    Request:
      type: object
      additionalProperties: false
      required: [source, target, mbps]
      properties:
        source: {type: string, description: An IP or MAC address}
        target: *text
        protocol: &protocol {enum: [tcp, udp, sctp, null]}
        port: &port {type: [integer, "null"], minimum: 1, maximum: 65535}
        vlan: &vlan {type: [integer, "null"], minimum: 1, maximum: 4094}
        mbps: {type: number, minimum: 0.001, maximum: 400000}
        protection: &protection {enum: [full, double, single, none], default: single}
        burst_kb: {type: [number, "null"], minimum: 2, maximum: 500000}
    Reservation:
      type: object
      required: [id, source, target, mbps, protection, state, paths]
      properties:
        id: *text
        source: *text
        target: *text
        protocol: *protocol
        port: *port
        vlan: *vlan
        mbps: *number
        protection: *protection
        burst_kb: {type: number, description: What its meter lets pass at once}
        rate_mbps:
          type: [number, "null"]
          description: What its meter has passed of late. Null where the switch's meters do not count.
        dropped_packets:
          type: [integer, "null"]
          description: "What its meter has dropped, or null likewise. A new meter starts afresh."
        state: {enum: [active, degraded, waiting]}
        reason: *optional-text
        from_config: *flag
        warning: *warning
        queued: {type: boolean, description: All of its ports have the queue for reserved traffic}
        policed_only_at:
          type: array
          description: The ports that lack that queue
          items: {type: object, properties: {switch: *text, port: *count}}
        paths: *paths
    History:
      type: object
      additionalProperties: false
      required: [format, version, exported_at, links]
      properties:
        format: {const: fatewise-history}
        version: {const: 1}
        exported_at: *time
        links:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [link, ports, spans]
            properties:
              link: {type: string, minLength: 1, maxLength: 500}
              ports: &ports
                type: string
                pattern: "^[0-9a-f]{1,16}:[0-9]{1,10}-[0-9a-f]{1,16}:[0-9]{1,10}$"
              spans:
                type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [state, since, until]
                  properties:
                    state: {enum: [up, down, drained]}
                    since: *time
                    until: *optional-time
                    cause: *cause
        repairs:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [ports, at]
            properties: {ports: {type: array, minItems: 2, items: *ports}, at: *time}
