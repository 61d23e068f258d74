function answer(solver, bank, folder, varargin)
% ANSWER  Run your solver on each case of BANK, and save its answers in FOLDER.
%   beamee.answer(@my_solver, 'bank', 'answers'), and then `beamee bank judge answers --bank bank`.
%   BANK is a folder of .mat cases, or a file of labels.
%
%   my_solver(c) gets a struct with omega(N, M, K), start(M, K), p_max, noise, xi, p_c and p_s.
%   It returns power(M, K) in watts, and may return its EE in bit/Hz/J as a second output; or a
%   struct with those fields. Its time is saved, and so is its error if it raises one.
%
%   In a bank for another objective, c.objective is its name, and a parameter is a field such as
%   c.objective_beta. A struct that my_solver returns may then hold the objective's value as well.
%
%   Each answer is saved as soon as it is known. If a run is stopped, the same call resumes it.
%   An answer is kept only if its case and the solver's code are still the same. After a run that
%   finished, the same call answers every case anew. Options follow as pairs of a name and a value:
%
%     'resume'     true keeps answers even after a run that finished; false keeps none.
%     'skip'       true skips each case that was running when an earlier run was stopped. A number
%                  also skips those that took more than so many seconds. The judge reports them.
%     'progress'   false prints no progress.
if ~isa(solver, 'function_handle')
    error('beamee:input', 'the solver must be a function handle, such as @my_solver');
end
options = checked(beamee.internal.options(varargin));
[bank, folder] = deal(char(bank), char(folder));
if isfile(bank)
    [scratch, cleanup] = beamee.internal.scratch(); %#ok<ASGLU>
    beamee.internal.command(scratch, {'bank', 'export', fullfile(scratch, 'bank'), ['--bank=' bank]});
    bank = fullfile(scratch, 'bank');
end
names = beamee.internal.cases(bank);
if isempty(names)
    error('beamee:input', '%s holds no .mat cases; see `beamee bank make`', bank);
end
if ~exist(folder, 'dir'), mkdir(folder); end

unfinished = fullfile(folder, '.unfinished');  % This file exists for as long as a run is not over.
if isempty(options.resume), options.resume = isfile(unfinished); end
code = beamee.internal.digest(solver);
pending = beamee.internal.pending(names, bank, folder, code, options);
fclose(fopen(unfinished, 'w'));

clock = tic;
due = 2;                                       % A short run prints nothing.
for i = 1:numel(pending)
    name = pending{i};
    if options.progress && toc(clock) >= due
        beamee.internal.tell('%d/%d cases done after %.0f s; now %s', ...
            numel(names) - numel(pending) + i - 1, numel(names), toc(clock), name(1:end - 4));
        due = toc(clock) + 2;
    end
    c = load(fullfile(bank, name));
    target = fullfile(folder, name);
    % Neither Ctrl-C nor a kill can be caught, so what they should leave behind is saved first.
    stopped = struct('skipped', 'it was still running when the run was stopped');
    beamee.internal.keep(target, stopped, c, code);
    beamee.internal.keep(target, attempt(solver, c), c, code);
end
delete(unfinished);
if options.progress && toc(clock) >= 2
    beamee.internal.tell('%d/%d cases done after %.0f s', numel(names), numel(names), toc(clock));
end
end

function options = checked(given)
options = struct('resume', [], 'skip', false, 'progress', true);
for name = fieldnames(given)'
    value = given.(name{1});
    if ~isfield(options, name{1})
        error('beamee:input', 'unknown option %s: choose from resume, skip and progress', name{1});
    elseif ~(isscalar(value) && (islogical(value) || isnumeric(value)) && value >= 0)
        error('beamee:input', '%s must be true or false; skip may be a number of seconds', name{1});
    end
    options.(name{1}) = value;
end
end

function saved = attempt(solver, c)
saved = struct();
try
    clock = tic;
    if nargout(solver) >= 2
        [power, saved.ee] = solver(c);
    else
        power = solver(c);
    end
    saved.seconds = toc(clock);
    if isstruct(power)
        if isfield(power, 'ee'), saved.ee = power.ee; end
        if isfield(power, 'value'), saved.value = power.value; end
        power = power.power;
    end
    saved.power = power;
catch failure
    % Ctrl-C inside a command of ours, such as beamee.solve, arrives as an error.
    if strcmp(failure.identifier, 'beamee:interrupted'), rethrow(failure); end
    lines = arrayfun(@(frame) sprintf('%s, line %d\n', frame.name, frame.line), ...
        failure.stack, 'UniformOutput', false);
    saved = struct('failure', failure.message, 'traceback', [lines{:}, failure.message]);
end
end
