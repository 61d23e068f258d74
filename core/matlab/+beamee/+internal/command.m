function output = command(folder, words)
% Run `beamee WORDS --json`, and return what it prints. Its errors and warnings become ours.
files = {fullfile(folder, 'out.txt'), fullfile(folder, 'err.txt')};
quoted = cellfun(@quote, [{program()}, words, {'--json'}], 'UniformOutput', false);
line = sprintf('%s > %s 2> %s', strjoin(quoted, ' '), quote(files{1}), quote(files{2}));
if ispc
    line = ['set PYTHONUTF8=1&& ' line];
elseif ~exist('OCTAVE_VERSION', 'builtin')     % MATLAB's own libraries would shadow Python's.
    line = ['env -u LD_LIBRARY_PATH ' line];
end
code = system(line);
printed = fileread(files{1});
notes = strrep(fileread(files{2}), [folder filesep], '');
if code == 127 || code == 9009
    error('beamee:missing', ['cannot find the beamee command: put it on the PATH, ' ...
        'or call setenv(''BEAMEE'', ''/path/to/bin/beamee'')']);
elseif code == 130
    error('beamee:interrupted', 'interrupted');
elseif isempty(printed)                        % It was killed, or could not start.
    error('beamee:input', 'beamee ended with exit code %d\n%s', code, strtrim(notes));
end
output = jsondecode(printed);
if isfield(output, 'error')
    message = strrep(output.error.message, [folder filesep], '');
    if strcmp(output.error.kind, 'unexpected'), message = strtrim(notes); end  % the traceback
    error('beamee:input', '%s', message);
end
warnings = regexp(notes, '^warning: ([^\r\n]*)', 'tokens', 'lineanchors');
for i = 1:numel(warnings)
    warning('beamee:doubt', '%s', warnings{i}{1});
end
end

function path = program()
% The variable BEAMEE; else the command that was installed with this folder; else the PATH's.
path = getenv('BEAMEE');
folder = fileparts(mfilename('fullpath'));
places = {'bin/beamee', 'Scripts/beamee.exe', '.venv/bin/beamee'};
while isempty(path) && ~strcmp(folder, fileparts(folder))
    for i = 1:numel(places)
        if exist(fullfile(folder, places{i}), 'file') == 2, path = fullfile(folder, places{i}); end
    end
    folder = fileparts(folder);
end
if isempty(path), path = 'beamee'; end
end

function word = quote(word)
if ispc
    word = ['"' word '"'];
else
    word = ['''' strrep(word, '''', '''\''''') ''''];
end
end
