function names = pending(names, bank, folder, code, options)
% The cases that are still to be run. Their old answers are removed, so that a run which is stopped
% never leaves the answers of two solvers side by side.
targets = fullfile(folder, names);
fates = cell(size(names));
for i = 1:numel(names)                         % Nothing is changed until all have been looked at.
    fates{i} = fate(targets{i}, fullfile(bank, names{i}), code, options);
end
for i = find(strcmp(fates, 'slow'))
    old = load(targets{i});
    reason = sprintf('it took %.3g s in an earlier run', old.seconds);
    record = struct('skipped', reason, 'seconds', old.seconds);
    beamee.internal.keep(targets{i}, record, load(fullfile(bank, names{i})), code);
end
for i = find(ismember(fates, {'replace', 'stale', 'retry'}))
    if exist('OCTAVE_VERSION', 'builtin'), unlink(targets{i}); else, delete(targets{i}); end
end

skipped = ismember(fates, {'slow', 'stopped'});
kept = strcmp(fates, 'keep');
if any(kept)
    beamee.internal.tell(['resuming: %d of the %d answers in %s are kept from an earlier run. ' ...
        'To answer all anew, add ''resume'', false.'], sum(kept), numel(names), folder);
end
say(names(strcmp(fates, 'stale')), 'the solver or the case has changed, so these are run anew: %s');
say(names(strcmp(fates, 'retry')), ...
    'an earlier run was stopped in %s. It is run again; to skip it, add ''skip'', true.');
say(names(skipped), 'skipping what ran too long before: %s');
names = names(~(kept | skipped));
end

function what = fate(target, source, code, options)
% What becomes of the file TARGET, which may hold an earlier answer to the case in SOURCE.
if ~isfile(target)
    what = 'new';
    return
end
try
    old = load(target);
catch                                          % Another program left it, half written.
    old = struct();
end
if ~isstruct(old), old = struct(); end
if any(isfield(old, {'omega', 'Omega'}))
    error('beamee:input', '%s holds a channel, so it is not replaced by an answer', target);
end
skipping = options.skip > 0;
if ~(options.resume || skipping)
    what = 'replace';
    return
end
digest = beamee.internal.digest(load(source));
same_case = isfield(old, 'digest_of_case') && strcmp(old.digest_of_case, digest);
same_solver = isfield(old, 'digest_of_solver') && strcmp(old.digest_of_solver, code);
timed = isfield(old, 'seconds');
was_skipped = isfield(old, 'skipped');
if options.resume && same_case && same_solver && ~was_skipped
    what = 'keep';
elseif same_case && skipping && was_skipped && (~timed || islogical(options.skip))
    what = 'stopped';
elseif same_case && timed && skipping && isnumeric(options.skip) && old.seconds > options.skip
    what = 'slow';
elseif options.resume && ~(same_case && same_solver)
    what = 'stale';
elseif same_case && was_skipped && ~timed
    what = 'retry';
else
    what = 'replace';
end
end

function say(names, text)
if isempty(names), return; end
listed = strjoin(regexprep(names(1:min(3, end)), '\.mat$', ''), ', ');
if numel(names) > 3, listed = sprintf('%s and %d more', listed, numel(names) - 3); end
beamee.internal.tell(text, listed);
end
